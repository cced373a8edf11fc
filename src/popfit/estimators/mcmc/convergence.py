"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021).

These equal ArviZ's, whose import alone takes longer than most runs.
"""

import numpy as np

from popfit._types import Array


def as_chains(history: Array) -> Array:
    """Turn (steps, ensembles, walkers, size) into one chain an ensemble: (ensembles, draws, size).

    Each walker's path stays in order, so that autocorrelation shows; and the first half of the
    time comes first, so that splitting a chain compares early with late.
    """
    steps, ensembles, walkers, size = history.shape
    halves = history[steps % 2 :].reshape(2, steps // 2, ensembles, walkers, size)
    return halves.transpose(2, 0, 3, 1, 4).reshape(ensembles, -1, size)


def ess_and_rhat(chains: Array) -> tuple[Array, Array]:
    """For each parameter of chains of shape (chains, draws, parameters)."""
    from scipy.special import ndtri

    halves = chains.transpose(2, 0, 1).reshape(chains.shape[2], 2 * len(chains), -1)
    count = halves[0].size
    # Tied values share a rank, which may end in a half.
    scores = ndtri((np.arange(2 * count + 1) / 2 - 3 / 8).clip(0.1) / (count + 1 / 4))

    def normalised(x: Array) -> Array:
        _, position, ties = np.unique(x.ravel(), return_inverse=True, return_counts=True)
        return np.asarray(scores[2 * ties.cumsum() - ties + 1][position].reshape(x.shape))

    bulk = [normalised(x) for x in halves]
    tails = [normalised(np.abs(x - np.median(x))) for x in halves]
    with np.errstate(all="ignore"):
        rhat = [max(_rhat(a), _rhat(b)) for a, b in zip(bulk, tails, strict=True)]
        return np.array([_ess(x) for x in bulk]), np.array(rhat)


def _rhat(x: Array) -> float:
    length = x.shape[1]
    return float(
        np.sqrt((length - 1) / length + x.mean(axis=1).var(ddof=1) / x.var(axis=1, ddof=1).mean())
    )


def _ess(x: Array) -> float:
    from scipy.fft import irfft, next_fast_len, rfft

    length, means = x.shape[1], x.mean(axis=1)
    padded = next_fast_len(2 * length)
    power = (np.abs(rfft(x - means[:, None], padded)) ** 2).mean(axis=0)
    covariance = irfft(power, padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1.0
    # Geyer's rule: add pairs of lags while they stay positive, and never let them rise.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs[: np.append(pairs <= 0, True).argmax()])
    return float(x.size / max(2 * pairs.sum() - 1, 1 / np.log10(x.size))) if within > 0 else np.nan
