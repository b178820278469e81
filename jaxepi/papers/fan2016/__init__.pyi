from .systems import LeslieGower as LeslieGower
from .systems import LinearPredation as LinearPredation
from .systems import NoPredator as NoPredator
