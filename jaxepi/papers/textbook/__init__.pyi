from .systems import SEIR as SEIR
from .systems import SIR as SIR
from .systems import LotkaVolterra as LotkaVolterra
from .systems import PulseVaccination as PulseVaccination
from .systems import RosenzweigMacArthur as RosenzweigMacArthur
