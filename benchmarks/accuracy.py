"""Certified answers, hard real series, and a check of profile limits by brute force.

Run `python benchmarks/accuracy.py`, with POPFIT_REFERENCE_DATA set.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from workloads import reference_data

import popfit as pf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import nist


def certified(folder: Path) -> None:
    params, errors = [], []
    for name in nist.NAMES:
        problem = nist.load(folder / "nist" / f"{name}.dat")
        for start in problem.starts:
            fit = pf.fit(problem.curve, problem.data, y="y", start=start)
            params.append(nist.digits(fit.params, problem.params))
            errors += [nist.digits(fit.stderr, problem.stderr)] * (name != "Lanczos1")
    print(f"NIST, {len(params)} runs: {min(params):.1f} digits or more, errors {min(errors):.1f}")


def wild_series(folder: Path) -> None:
    counts = pd.read_csv(folder / "gpdd" / "counts.csv")
    best = pd.read_csv(folder / "gpdd" / "best_logistic.csv").set_index("series")
    found = pf.fit_many("logistic", counts, by="series", progress=False)
    reached = found["rss"] <= 1.001 * best["rss"]
    print(
        pd.DataFrame({"reached": reached, "ok": found["ok"]})
        .groupby(best["regular"])
        .agg(["sum", "size"])
    )
    narrow = []
    for _, series in counts[counts["series"].map(best["regular"])].groupby("series"):
        fit, dof = pf.fit("logistic", series, y="count"), len(series) - 3
        cutoff = len(series) * np.log1p(stats.f.ppf(0.95, 1, dof) / dof)
        for (name, _), limit in pf.intervals(fit)[["lower", "upper"]].stack().items():
            if 0 < limit < np.inf:
                held = pf.fit("logistic", series, y="count", fixed={name: limit})
                narrow.append(2 * (fit.loglik - held.loglik) < cutoff - 0.1)
    print(
        f"Profile limits that a full search shows to be too narrow: {sum(narrow)} of {len(narrow)}"
    )


if __name__ == "__main__":
    if (data := reference_data()) is None:
        sys.exit("Set POPFIT_REFERENCE_DATA to the folder of reference data.")
    certified(data)
    wild_series(data)
