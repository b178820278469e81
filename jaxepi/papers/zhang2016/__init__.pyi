from .systems import LimitSystem as LimitSystem
from .systems import PollutedLake as PollutedLake
from .systems import Toxicant as Toxicant
