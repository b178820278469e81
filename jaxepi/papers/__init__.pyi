# The public names of `jaxepi.papers`. lazy-loader reads this file when the package is imported.

from . import fan2016 as fan2016
from . import huang2006 as huang2006
from . import jesus2020 as jesus2020
from . import luo2017 as luo2017
from . import textbook as textbook
from . import zhang2016 as zhang2016
from .catalogue import initial_states as initial_states
from .catalogue import scenarios as scenarios
from .evaluation.auxiliary_solutions import auxiliary as auxiliary
from .evaluation.lyapunov_weights import Weights as Weights
from .evaluation.lyapunov_weights import attractivity as attractivity
from .evaluation.sufficient_conditions import criteria as criteria
from .evaluation.ultimate_bounds import bounds as bounds
from .toolkit.criterion import Criterion as Criterion
