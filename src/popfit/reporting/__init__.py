"""Plots and the HTML report. Matplotlib, Jinja2 and ArviZ load only when they are used."""

from popfit.reporting.document import report
from popfit.reporting.figures import plot

__all__ = ["plot", "report"]
