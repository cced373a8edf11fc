"""How often do the default 95% intervals hold the truth? All data here are simulated.

Run `python benchmarks/interval_coverage.py [--sets 1000] [curves] [rates] [process]`.
"""

import argparse
import zlib
from functools import partial

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import popfit as pf

LOGISTIC = {"N0": 20.0, "r": 0.5, "K": 500.0}
BUDWORM = {"N0": 20.0, "r": 0.6, "K": 1000.0, "beta": 90.0, "alpha": 90.0}
# Drawn with NumPy alone, so that a fault in popfit's own noise models cannot hide.
NOISE = {
    "normal": lambda rng, mean: rng.normal(mean, 10),
    "lognormal": lambda rng, mean: mean * rng.lognormal(0, 0.1, mean.shape),
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negbin": lambda rng, mean: rng.negative_binomial(30, 30 / (30 + mean)),
    "student": lambda rng, mean: mean + 8 * rng.standard_t(4, mean.shape),
    "5% lognormal": lambda rng, mean: mean * rng.lognormal(0, 0.05, mean.shape),
}
RATES = {
    "birth_cow": 0.5,
    "death_calf": 0.1,
    "death_cow": 0.05,
    "advance_calf": 0.4,
    "harvest_calf": 0.0,
    "harvest_cow": 0.35,
}


def holds(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def curve_case(name, truth, end, noise, points, rng):
    model = pf.models.get(name)
    times, probes = np.linspace(0, end, points), end * np.array([0.15, 0.4, 0.7, 1.1])
    mean, probed = (model.project(t, truth, t0=0)["N"].to_numpy() for t in (times, probes))
    data = pd.DataFrame({"time": times, "y": NOISE[noise](rng, mean)})
    fit = pf.fit(model, data, noise=noise.split()[-1])
    found = holds(pf.intervals(fit), pd.Series(truth)).to_dict()
    found["confidence band"] = holds(pf.predict(fit, probes), probed).mean()
    band, fresh = pf.predict(fit, probes, "prediction"), NOISE[noise](rng, np.tile(probed, (50, 1)))
    found["prediction band"] = holds(
        {k: band[k].to_numpy() for k in ("lower", "upper")}, fresh
    ).mean()
    return found


def herd(periods, variance, rng, steps=25):
    """A ledger of two groups; each rate is multiplied each year by a factor of this variance."""
    rates, counts, rows = np.array(list(RATES.values())), np.array([400, 500]), []
    for year in range(periods):
        own = rates * (rng.gamma(1 / variance, variance, len(rates)) if variance else 1)
        opening, total = counts, np.zeros(len(rates), int)
        for _ in range(steps):
            events = rng.poisson(own * counts[[1, 0, 1, 0, 0, 1]] / steps)
            born, calf_died, cow_died, grown, _, sold = events
            counts, total = (
                counts + np.array([born - calf_died - grown, grown - cow_died - sold]),
                total + events,
            )
        rows.append([year, "calf", opening[0], 0, total[1], 0, total[3]])
        rows.append([year, "cow", opening[1], total[0], total[2], total[5], 0])
    return pd.DataFrame(
        rows, columns=["year", "group", "count", "births", "deaths", "harvested", "advanced"]
    )


def rates_case(variance, periods, rng):
    est = pf.vital_rates(herd(periods, variance, rng))
    limits = pf.intervals(est)
    found = {name: holds(limits.loc[name], value) for name, value in RATES.items() if value}
    found["growth_rate"] = holds(pf.derive(est, "growth_rate"), est.model.growth_rate(RATES))
    return found


def process_case(process_sd, counting_sd, rng, points=30, r=0.02):
    logs = np.log(200) + np.cumsum(rng.normal(r, process_sd, points))
    data = pd.DataFrame({"year": np.arange(points), "N": np.exp(rng.normal(logs, counting_sd))})
    fits = {
        e: pf.fit("exponential", data, noise="lognormal", error=e)
        for e in ("observation", "process", "both")
    }
    return {f'r with error="{e}"': holds(pf.intervals(fit).loc["r"], r) for e, fit in fits.items()}


def studies():
    curves, rates = {}, {}
    for points in (15, 50):
        for noise in list(NOISE)[:5]:
            curves[f"logistic, {noise}, {points}"] = partial(
                curve_case, "logistic", LOGISTIC, 18, noise, points
            )
        curves[f"budworm, lognormal, {points}"] = partial(
            curve_case, "budworm", BUDWORM, 39, "5% lognormal", points
        )
        rates[f"Poisson events, {points}"] = partial(rates_case, 0, points)
        rates[f"overdispersed, {points}"] = partial(rates_case, 0.02, points)
    process = {
        f"process sd {p}, counting sd {c}": partial(process_case, p, c)
        for p, c in [(0, 0.1), (0.1, 0), (0.1, 0.05), (0.1, 0.1), (0.05, 0.1)]
    }
    return {"curves": curves, "rates": rates, "process": process}


def one_set(case, label, number):
    return case(np.random.default_rng([zlib.crc32(label.encode()), number]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(studies()))
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--only", default="", help="only the cases whose name holds this text")
    options = parser.parse_args()
    pool = get_reusable_executor(env={"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    print(f"Coverage in percent; its standard error is {100 * (0.0475 / options.sets) ** 0.5:.1f}.")
    for part in options.parts:
        for label, case in studies()[part].items():
            if options.only in label:
                runs = pool.map(partial(one_set, case, label), range(options.sets), chunksize=25)
                covered = 100 * pd.DataFrame(list(runs)).astype(float).mean()
                print(
                    f"{label}: " + ", ".join(f"{k} {v:.1f}" for k, v in covered.items()), flush=True
                )
