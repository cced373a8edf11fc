"""Forward projection, and each model's own mathematics."""

from popfit.models.base import Model
from popfit.models.catalogue import get, names
from popfit.models.classes import ClassifiedLogistic
from popfit.models.compartments import Compartments
from popfit.models.leslie import Leslie
from popfit.models.life_table import LifeTable
from popfit.models.matrix import Matrix
from popfit.models.stopping_rule import StoppingRule
from popfit.models.yearly import YearlyMatrices

__all__ = [
    "ClassifiedLogistic",
    "Compartments",
    "Leslie",
    "LifeTable",
    "Matrix",
    "Model",
    "StoppingRule",
    "YearlyMatrices",
    "get",
    "names",
]
