"""How cost grows with size, peak memory, and how soon Ctrl-C is obeyed. Data are simulated.

Run `python benchmarks/scaling.py`. It needs a POSIX system.
"""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from workloads import WORKLOADS, race, seconds

import popfit as pf

BUDWORM = WORKLOADS[0]


def long_series(points: int) -> pd.DataFrame:
    times = np.linspace(0, 39, points)
    curve = BUDWORM.model.project(times, BUDWORM.truth)["N"].to_numpy()
    return pd.DataFrame(
        {"year": times, "N": curve * np.random.default_rng(0).lognormal(0, 0.05, points)}
    )


def many_series(count: int) -> pd.DataFrame:
    rng, times = np.random.default_rng(0), np.arange(30.0)
    curves = pf.models.get("logistic").project_batch(
        times, [20, 0.3, 500] * rng.uniform(0.7, 1.3, (count, 3))
    )
    values = curves.ravel() * rng.lognormal(0, 0.1, curves.size)
    return pd.DataFrame(
        {"site": np.repeat(np.arange(count), 30), "year": np.tile(times, count), "N": values}
    )


def fit_points(points: int):
    data = long_series(points)
    return lambda: pf.fit("budworm", data, noise="lognormal", start=BUDWORM.truth)


def fit_series(count: int):
    data = many_series(count)
    return lambda: pf.fit_many("logistic", data, by="site", progress=False)


def sample_draws(ess: int):
    fit = fit_points(40)()
    return lambda: pf.sample(fit, ess=ess, progress=False)


def project_sets(count: int):
    sets = np.tile(BUDWORM.values, (count, 1))
    return lambda: BUDWORM.model.project_batch(np.array([0.0, 3000.0]), sets)


def growth() -> None:
    for label, make, size in [
        ("points", fit_points, 20_000),
        ("series", fit_series, 1000),
        ("effective draws", sample_draws, 5000),
    ]:
        small, large = race(make(size), make(10 * size), rounds=3)
        print(
            f"{size:,} to {10 * size:,} {label}: {large / small:.1f} times the time (limit 12)",
            flush=True,
        )


def hundred_thousand() -> None:
    elapsed = seconds(fit_series(100_000))
    get_reusable_executor(reuse=True).shutdown()
    own, worker = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    unit = 1e9 if sys.platform == "darwin" else 1e6
    print(
        f"100,000 series: {elapsed:.0f} s; peak {own / unit:.2f} GB, "
        f"and {worker / unit:.2f} GB for a worker (limit 2)"
    )


def interruption() -> None:
    jobs = {
        "fit": fit_points(3_000_000),
        "fit_many": fit_series(20_000),
        "sample": sample_draws(1_000_000),
        "project_batch": project_sets(3_000_000),
    }
    for label, job in jobs.items():
        timer, began = (
            threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT]),
            time.perf_counter(),
        )
        timer.start()
        try:
            job()
            timer.cancel()
            print(f"{label} finished before Ctrl-C")
        except KeyboardInterrupt:
            print(
                f"Ctrl-C stopped {label} after {time.perf_counter() - began - 2:.2f} s", flush=True
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, interruption, hundred_thousand)}
    if sys.argv[1:]:
        parts[sys.argv[1]]()
    else:
        # Each in a process of its own, so that one's memory does not count against another.
        for name in parts:
            subprocess.run([sys.executable, Path(__file__), name], check=True)
