# The public names of `jaxepi.plot`. lazy-loader reads this file when the package is imported.
# No file may have a function's name: once imported, it would hide that function.

from .best_control import optimum as optimum
from .bifurcation_diagram import bifurcation as bifurcation
from .branch_diagram import continuation as continuation
from .elasticity_bars import elasticities as elasticities
from .fits.fitted_curves import fit as fit
from .fits.forecast_curves import forecast as forecast
from .fits.likelihood_profiles import profile as profile
from .fits.posterior_histograms import posterior as posterior
from .index_intervals import indices as indices
from .outbreak_risk import outbreak as outbreak
from .runs.ensemble_bands import bands as bands
from .runs.flow_diagram import flows as flows
from .runs.phase_portrait import phase as phase
from .runs.time_series import series as series
from .saving import save as save
from .threshold_maps import threshold_map as threshold_map
