"""Forward projection, and each model's own mathematics."""

from popfit.models.base import Model
from popfit.models.catalogue import get, names
from popfit.models.classes import ClassifiedLogistic
from popfit.models.compartments import Compartments

__all__ = ["ClassifiedLogistic", "Compartments", "Model", "get", "names"]
