"""Read NIST's StRD nonlinear regression files."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd

import popfit as pf

NAMES = """Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2
Lanczos1 Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43
Roszman1 Thurber""".split()  # noqa: SIM905


def load(path):
    text = path.read_text()
    left, equation = re.search(
        r"(log\[y\]|\by) +=(.*?)\+ +e\s*\n", text.split("Model:")[1], re.S
    ).groups()
    rows = re.findall(r"^\s*(b\d+) =\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)", text, re.M)
    table = pd.DataFrame(rows).set_index(0).astype(float)
    header, *lines = text.rsplit("Data:", 1)[1].strip().splitlines()
    data = pd.DataFrame(np.loadtxt(lines), columns=header.split())
    if left != "y":
        data["y"] = np.log(data["y"])
    curve = pf.Curve(equation.replace("[", "(").replace("]", ")"), variable=header.split()[1:])
    starts = [table[1].to_dict(), table[2].to_dict()]
    rss = float(re.search(r"Residual Sum of Squares:\s+(\S+)", text)[1])
    return SimpleNamespace(
        curve=curve, data=data, starts=starts, params=table[3], stderr=table[4], rss=rss
    )


def digits(found, certified):
    """The fewest correct significant digits among the values."""
    error = np.abs(found[certified.index] / certified - 1).max(skipna=False)
    return -np.log10(max(error, 1e-16))
