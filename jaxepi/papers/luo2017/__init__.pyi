from .systems import PlantPest as PlantPest
from .systems import SaturatedPredation as SaturatedPredation
