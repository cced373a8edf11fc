"""heyoka, diffrax and odeint on a workload, each at the loosest tolerance that is accurate."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from workloads import Workload, race

TOLERANCES = 10.0 ** -np.arange(5, 13.1, 0.5)


def error(found, exact) -> float:
    return float(np.abs(np.asarray(found)[: len(exact)] / exact - 1).max())


def loosest(make, exact, allowed: float):
    """The solver `make(tolerance)` at the first tolerance whose error is within `allowed`."""
    for tolerance in TOLERANCES:
        if error((solver := make(tolerance))(), exact) <= allowed:
            return solver
    raise RuntimeError("No tolerance is accurate enough.")


def with_odeint(work: Workload, tolerance: float):
    return partial(work.odeint, work.values, rtol=tolerance, atol=tolerance)


def with_heyoka(work: Workload, sets, lanes: int, threads: int, tolerance: float):
    """Batch mode, with the integrators built once and one for each thread."""
    import heyoka

    first, args = work.split(sets)
    states = [heyoka.expression(name) for name in work.model.states]
    rates = work.rates(states, None, *(heyoka.par[i] for i in range(args.shape[1])))
    system = list(zip(states, rates, strict=True))
    blank = np.ones((len(states), lanes))
    solvers = [heyoka.taylor_adaptive_batch(system, blank, tol=tolerance) for _ in range(threads)]
    grid, pool = np.repeat(work.times[:, None], lanes, axis=1), ThreadPoolExecutor(threads)
    out = np.empty((len(sets), len(work.times), len(states)))

    def share(thread: int) -> None:
        solver = solvers[thread]
        for row in range(thread * lanes, len(sets), threads * lanes):
            rows = slice(row, row + lanes)
            solver.set_time(0.0)
            solver.state[:], solver.pars[:] = first[rows].T, args[rows].T
            out[rows] = solver.propagate_grid(grid)[-1].transpose(2, 0, 1)

    def solve():
        list((pool.map if threads > 1 else map)(share, range(threads)))
        return out

    return solve


def diffrax_function(work: Workload, method: str, tolerance: float):
    """A fresh function of one parameter set, not yet compiled."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def solve(first, args):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, p: jax.numpy.stack(work.rates(x, t, *p))),
            getattr(diffrax, method)(),
            work.times[0],
            work.times[-1],
            None,
            first,
            args,
            saveat=diffrax.SaveAt(ts=work.times),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        ).ys

    return solve


def with_diffrax(work: Workload, sets, method: str, tolerance: float):
    import jax

    batch = jax.jit(jax.vmap(diffrax_function(work, method, tolerance)))
    first, args = map(jax.numpy.asarray, work.split(sets))
    return lambda: batch(first, args).block_until_ready()


def fastest_batch_peers(work: Workload, sets, exact, threads: int) -> dict:
    """The best settings found for each peer, at an error under 1e-7."""
    makers = {
        "heyoka": [partial(with_heyoka, work, sets, n, t) for n in (8, 32) for t in {1, threads}],
        "diffrax": [partial(with_diffrax, work, sets, method) for method in ("Tsit5", "Dopri8")],
    }
    peers = {}
    for name, options in makers.items():
        solvers = [loosest(make, exact, 1e-7) for make in options]
        peers[name] = solvers[int(np.argmin(race(*solvers, rounds=3, repeat=20)))]
    return peers
