"""The simulated problems that the speed benchmarks share, and how they are timed."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from scipy.integrate import odeint, solve_ivp

import popfit as pf


def budworm_rates(x, t, r, K, beta, alpha):
    return [r * x[0] * (1 - x[0] / K) - beta * x[0] * x[0] / (alpha * alpha + x[0] * x[0])]


def lynx_hare_rates(x, t, a, b, d, c):
    return [a * x[0] - b * x[0] * x[1], d * x[0] * x[1] - c * x[1]]


@dataclass
class Workload:
    """One system, as popfit and as its peers take it."""

    name: str
    model: pf.models.Model
    rates: Callable
    truth: dict[str, float]
    times: np.ndarray

    def split(self, values):
        """The first states, and the arguments of `rates`, along the last axis."""
        first = np.array([name.endswith("0") for name in self.model.parameters])
        return values[..., first], values[..., ~first]

    @property
    def values(self) -> np.ndarray:
        return np.array([self.truth[name] for name in self.model.parameters], float)

    def odeint(self, values, **tolerances) -> np.ndarray:
        first, args = self.split(np.asarray(values))
        return odeint(self.rates, first, self.times, tuple(args.tolist()), **tolerances)

    def exact(self, values) -> np.ndarray:
        first, args = self.split(values)
        span, options = self.times[[0, -1]], {"rtol": 1e-13, "atol": 1e-14, "t_eval": self.times}
        return solve_ivp(lambda t, x: self.rates(x, t, *args), span, first, "DOP853", **options).y.T

    def simulated(self, seed: int = 0) -> pd.DataFrame:
        """The true curve with 5% lognormal noise."""
        curve = self.exact(self.values)
        noisy = curve * np.random.default_rng(seed).lognormal(0, 0.05, curve.shape)
        return pd.DataFrame(noisy, columns=self.model.states).assign(year=self.times)


WORKLOADS = [
    Workload(
        "budworm",
        pf.models.get("budworm"),
        budworm_rates,
        {"N0": 20, "r": 0.6, "K": 1000, "beta": 90, "alpha": 90},
        np.arange(40.0),
    ),
    Workload(
        "lynx-hare",
        pf.ODE({"hare": "a*hare - b*hare*lynx", "lynx": "d*hare*lynx - c*lynx"}),
        lynx_hare_rates,
        {"a": 0.481, "b": 0.0248, "c": 0.926, "d": 0.0275, "hare0": 34.9, "lynx0": 3.86},
        np.arange(21.0),
    ),
]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(*contenders: Callable[[], object], rounds: int = 7, repeat: int = 1) -> list[float]:
    """Median seconds a call. Contenders take turns, so that a busy machine slows them alike."""
    for work in contenders:
        work()
    laps = [[seconds(work) for _ in range(repeat)] for _ in range(rounds) for work in contenders]
    laps = [median(lap) for lap in laps]
    return [median(laps[i :: len(contenders)]) for i in range(len(contenders))]


def reference_data() -> Path | None:
    folder = os.environ.get("POPFIT_REFERENCE_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None
