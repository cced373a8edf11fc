"""Population parameters from field counts, with honest uncertainty."""

from popfit import datasets, models, noise
from popfit._errors import DataError, ModelError
from popfit.estimators.fit import fit
from popfit.models.curve import Curve
from popfit.models.ode import ODE
from popfit.tables import read, write_csv
