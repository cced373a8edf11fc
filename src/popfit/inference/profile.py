"""Profile-likelihood limits, for parameters and for anything computed from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popfit._types import Array
from popfit.estimators.descent import FINE, descend
from popfit.estimators.determination import deviance_cutoff
from popfit.estimators.fit_result import Fit
from popfit.estimators.penalty import Penalised
from popfit.inference.walk import Ends, walk

# Takes points and, for each, the number of a quantity; returns its value, then its derivatives.
Quantities = Callable[[Array, Array], Array]

# With no edge this far out, there is taken to be none: a factor of 1e11, or 1e7 times the size.
_FAR_LOG, _FAR_LINEAR = 25.0, 1e7


class Profile(NamedTuple):
    """The lower walk of each free parameter, then the upper ones. `endless` ones have no limit."""

    ends: Ends
    endless: Array
    cutoff: float


def refit_holding(fit: Fit, which: Array, positions: Array, starts: Array) -> tuple[Array, Array]:
    """The best points with coordinate `which` held at `positions`, and their excess deviance."""
    frozen = np.arange(starts.shape[1]) == which[:, None]
    starts = np.where(frozen, positions[:, None], starts)
    found = descend(fit._objective, starts, FINE, 60, frozen=frozen, rough=False)
    return found.points, found.deviance - fit._optimum.deviance


def profile(fit: Fit, level: float) -> Profile:
    """Follow each free parameter both ways, refitting the others."""
    objective, optimum, known = fit._objective, fit._optimum, fit._determination
    space, cutoff = objective.space, deviance_cutoff(objective, level)
    which, side = np.tile(np.arange(len(space)), 2), np.repeat([-1.0, 1.0], len(space))
    # Another optimum inside the region extends it: start from whichever lies farthest out.
    seeds = np.vstack([optimum.point, optimum.rivals])
    excess = objective.deviance(seeds) - optimum.deviance
    seeds, excess = seeds[excess < cutoff], excess[excess < cutoff]
    first = (seeds[:, which] * side).argmax(axis=0)
    position = seeds[first, which]

    log, point = space.log[which], optimum.point[which]
    errors = np.sqrt(np.diag(known.covariance))[which]
    size = np.abs(point) + errors + np.abs(objective.typical[which]) * (errors == 0)
    stride = np.sqrt(cutoff) * np.where(errors > 0, errors, size)
    stride = np.minimum(stride, np.where(log, 1.0, size * np.sqrt(cutoff)))
    beyond = side * np.maximum(side * position, side * objective.typical[which]) + side * _FAR_LOG
    far = np.where(log, beyond, position + side * _FAR_LINEAR * size)
    bound = np.where(side < 0, space.lower[which], space.upper[which])
    far = side * np.minimum(side * far, side * bound)

    def solve(rows: Array, positions: Array, starts: Array) -> tuple[Array, Array]:
        return refit_holding(fit, which[rows], positions, starts)

    ends = walk(solve, position, seeds[first], excess[first], side * stride, far, cutoff)
    limit = np.array([d.lower for d in space.domains] + [d.upper for d in space.domains])
    return Profile(ends, ends.open & (np.isinf(limit) | (log & (limit == 0))), cutoff)


def parameter_limits(fit: Fit, found: Profile) -> Array:
    """The limits of the free parameters, of shape (free, 2)."""
    space = fit._objective.space
    positions = found.ends.position.reshape(2, -1)
    values = np.where(space.log, np.exp(np.where(space.log, positions, 0)), positions)
    bounds = np.array([domain[:2] for domain in space.domains]).reshape(-1, 2).T
    return np.asarray(np.where(found.ends.open.reshape(2, -1), bounds, values).T)


def quantity_limits(
    fit: Fit, found: Profile, quantities: Quantities, count: int, may_diverge: bool
) -> Array:
    """The least and greatest value of each quantity in the likelihood region: shape (count, 2).

    The search starts from the most extreme of the parameters' own limits, and pulls the fit
    toward a target for the quantity. With `may_diverge`, a quantity that is still changing as
    a parameter runs off is taken to have no limit.
    """
    objective, optimum = fit._objective, fit._optimum
    seeds = np.vstack([optimum.point, found.ends.points])

    def at_all(points: Array) -> Array:
        numbers = np.repeat(np.arange(count), len(points))
        return quantities(np.tile(points, (count, 1)), numbers).reshape(count, len(points), -1)

    at_seeds = at_all(seeds)
    which, side = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
    # A positive quantity is walked on the log scale, where its profile is straighter.
    log = ~(at_seeds[which, :, 0] <= 0).any(axis=1)

    def scaled(values: Array, logs: Array) -> Array:
        slopes = values[..., 1:] / np.where(logs[..., None], values[..., :1], 1.0)
        return np.concatenate(
            [np.where(logs, np.log(values[..., 0]), values[..., 0])[..., None], slopes], -1
        )

    with np.errstate(all="ignore"):
        known = scaled(at_seeds[which], log[:, None])
        first = np.nan_to_num(known[..., 0] * side[:, None], nan=-np.inf).argmax(axis=1)
        position, slope = known[np.arange(2 * count), first, 0], known[:, 0, 1:]
        error = np.sqrt(np.einsum("qi,ij,qj->q", slope, fit._determination.covariance, slope))
        spread = np.nanmax(
            np.abs(np.append(known[..., 0] - known[:, :1, 0], 0 * slope[:, :1], 1)),
            axis=1,
            initial=0,
        )
        unit = np.fmin(
            np.fmin(np.where(error > 0, error, np.nan), spread), np.where(log, 1.0, np.inf)
        )
        if may_diverge and found.endless.any():
            late = known[:, 1:, 0][:, found.endless]
            early = scaled(at_all(found.ends.previous[found.endless])[which], log[:, None])[..., 0]
            moving = side[:, None] * (late - early) > 0.01 * np.where(
                log[:, None], 1.0, np.abs(early) + unit[:, None]
            )
            position = np.where(moving.any(axis=1), side * np.inf, position)
    limits = position.copy()
    live = np.flatnonzero(
        np.isfinite(position) & (unit > 1e-13 * np.abs(position)) & np.isfinite(unit)
    )

    def solve(rows: Array, targets: Array, starts: Array) -> tuple[Array, Array]:
        def pull(points: Array, at: Array) -> Array:
            own = live[rows[at]]
            terms = scaled(quantities(points, which[own]), log[own])
            terms[:, 0] = targets[at] - terms[:, 0]
            return (terms / (0.5 * unit[own, None]))[..., None]

        ended = descend(Penalised(objective, pull, objective.space), starts, FINE, 40)
        excess = objective.deviance(ended.points) - optimum.deviance
        # Of a row's two starts, the better is the one with the lower penalised deviance.
        twin = np.roll(ended.deviance, len(rows) // 2)
        return ended.points, np.where(
            np.isfinite(ended.deviance) & (ended.deviance <= twin), excess, np.inf
        )

    if live.size:
        stride = side[live] * unit[live]
        far = position[live] + np.where(log[live], side[live] * _FAR_LOG, stride * _FAR_LINEAR)
        ends = walk(
            solve,
            position[live],
            seeds[first[live]],
            np.zeros(len(live)),
            stride,
            far,
            found.cutoff,
        )
        with np.errstate(all="ignore"):
            reached = scaled(quantities(ends.points, which[live]), log[live])[:, 0]
        reached = side[live] * np.fmax(side[live] * reached, side[live] * position[live])
        ran_off = ends.open & (
            np.abs(reached - position[live]) > 0.5 * np.abs(far - position[live])
        )
        limits[live] = np.where(ran_off, side[live] * np.inf, reached)
    with np.errstate(over="ignore"):
        limits = np.where(log, np.exp(limits), limits).reshape(2, count).T
    return np.where(np.isnan(at_seeds[:, :1, 0]), np.nan, limits)
