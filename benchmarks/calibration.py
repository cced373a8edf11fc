"""Simulation-based calibration of pf.sample (Talts et al. 2018). All data here are simulated.

A truth drawn from the prior must have a uniform rank among the posterior draws that its data
give. Run `python benchmarks/calibration.py [--sets 2000]`.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from scipy import stats

import popfit as pf

# The median and the log-scale width of each lognormal prior.
CASES = {
    "logistic": ({"N0": (20, 0.5), "r": (0.4, 0.4), "K": (500, 0.5), "sigma": (0.15, 0.4)}, 18),
    "budworm": (
        {
            "N0": (20, 0.3),
            "r": (0.6, 0.2),
            "K": (1000, 0.3),
            "beta": (70, 0.3),
            "alpha": (90, 0.3),
            "sigma": (0.08, 0.3),
        },
        39,
    ),
}


def ranks(name: str, number: int) -> dict[str, float]:
    (settings, end), rng = CASES[name], np.random.default_rng(number)
    priors = {key: stats.lognorm(width, scale=median) for key, (median, width) in settings.items()}
    truth = {key: prior.rvs(random_state=rng) for key, prior in priors.items()}
    model, times = pf.models.get(name), np.linspace(0, end, 15)
    curve = model.project(times, {key: truth[key] for key in model.parameters})["N"]
    data = pd.DataFrame(
        {"time": times, "y": curve.to_numpy() * rng.lognormal(0, truth["sigma"], 15)}
    )
    posterior = pf.sample(
        pf.fit(model, data, noise="lognormal"), priors=priors, seed=number, progress=False
    )
    return {key: (posterior.draws[key] < value).mean() for key, value in truth.items()} | {
        "ok": posterior.ok
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=2000)
    sets = parser.parse_args().sets
    pool = get_reusable_executor(env={"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    for name in CASES:
        table = pd.DataFrame(list(pool.map(partial(ranks, name), range(sets), chunksize=10)))
        print(f"{name}: {table.pop('ok').sum()} of {sets} runs converged")
        for key, column in table.items():
            p_value = stats.chisquare(np.histogram(column, 10, (0, 1))[0]).pvalue
            covered = column.between(0.025, 0.975).mean()
            print(f"  {key}: uniform ranks p = {p_value:.2f}; 95% interval covers {covered:.1%}")
