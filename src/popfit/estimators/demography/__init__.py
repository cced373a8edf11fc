"""Estimates from demographic records: matrices, life tables, families and small areas."""

from popfit.estimators.demography.ages import leslie_rates
from popfit.estimators.demography.families import family_rates
from popfit.estimators.demography.fates import stage_rates
from popfit.estimators.demography.mortality import life_table
from popfit.estimators.demography.ratio import ratio_forecast

__all__ = ["family_rates", "leslie_rates", "life_table", "ratio_forecast", "stage_rates"]
