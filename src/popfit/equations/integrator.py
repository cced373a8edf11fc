"""The adaptive Runge-Kutta integrator.

Parameter sets advance together in vector lanes, each with its own clock and step size. So a
set's result does not depend on its neighbours, and one that fails costs the others nothing.
"""

import math

import numpy as np

from popfit._jit import leaf
from popfit._types import Array
from popfit.equations.stepper import take_step
from popfit.equations.tableau import STAGES

DONE, FAILED, OUT_OF_STEPS = 0, 1, 2

# A state this far below the largest one is held to an absolute, not a relative, error.
NEGLIGIBLE = 1e-12
# Sensitivities steer a search, and need fewer digits than the states do.
_SENSITIVITY_SLACK = 30.0

# The rows of a lane's record. Times but the first are measured from the lane's origin.
_NOW, _STEP, _ORIGIN, _ELAPSED, _GOAL, _STRIDE, _STEPS_LEFT, _ERROR, _GAIN, _FLOOR = range(10)


def workspace(entries: int, parameters: int, lanes: int) -> tuple[Array, ...]:
    """The scratch arrays that `integrate` takes last."""
    rows = (STAGES + 4) * entries + parameters + 1
    memory = np.zeros((rows + _FLOOR + 2) * lanes)
    # Vectors that straddle cache lines load at half speed.
    aligned = memory[-memory.ctypes.data % 64 // 8 if lanes > 1 else 0 :]
    grid = aligned[: (rows + _FLOOR + 1) * lanes].reshape(-1, lanes)
    a, b, c = entries, 4 * entries, (STAGES + 4) * entries
    return grid[:a], grid[a:b], grid[b:c], grid[c:rows], grid[rows:], np.empty((2, lanes), np.int64)


@leaf
def _judge(y: Array, new: Array, p: Array, wrt: Array, rtol: float, record: Array) -> None:
    """Find each lane's error over its tolerance, and the factor for its next step.

    Errors are relative to the states, so a change of units changes no step.
    """
    entries, lanes = y.shape
    states = entries // (1 + wrt.size)
    error, gain, floor = record[_ERROR], record[_GAIN], record[_FLOOR]
    for lane in range(lanes):
        error[lane], gain[lane], floor[lane] = 0.0, 0.0, 1e-290
    for state in range(states):
        for lane in range(lanes):
            floor[lane] = max(floor[lane], NEGLIGIBLE * abs(y[state, lane]))
    # Until the last loop, `error` and `gain` hold the squared errors of order 5 and 3.
    for state in range(states):
        for lane in range(lanes):
            size = max(abs(y[state, lane]), abs(new[state, lane])) + floor[lane]
            weight = 1.0 / size + 0.0 * new[state, lane]  # NaN if the step overflowed
            error[lane] += (new[entries + state, lane] * weight) ** 2
            gain[lane] += (new[2 * entries + state, lane] * weight) ** 2
        for block in range(wrt.size):
            j, parameter = (block + 1) * states + state, wrt[block]
            for lane in range(lanes):
                unit = abs(p[parameter, lane])
                size = abs(y[state, lane]) + abs(new[state, lane]) + floor[lane]
                weight = unit / (_SENSITIVITY_SLACK * (size + unit * abs(new[j, lane])))
                error[lane] += (new[entries + j, lane] * weight) ** 2
                gain[lane] += (new[2 * entries + j, lane] * weight) ** 2
    for lane in range(lanes):
        error[lane] /= rtol * math.sqrt(error[lane] + 0.01 * gain[lane] + 1e-300)
        gain[lane] = 0.9 / math.sqrt(math.sqrt(math.sqrt(error[lane])))


@leaf
def _settle(y: Array, new: Array, record: Array) -> None:
    """Keep or reject each lane's step. Free of branches, so that it runs on vectors."""
    error, gain, h = record[_ERROR], record[_GAIN], record[_STEP]
    elapsed, goal, stride = record[_ELAPSED], record[_GOAL], record[_STRIDE]
    for entry in range(y.shape[0]):
        for lane in range(y.shape[1]):
            old, fresh = y[entry, lane], new[entry, lane]
            y[entry, lane] = fresh if error[lane] <= 1.0 else old
    for lane in range(y.shape[1]):
        # A step cut short to land on a time does not hold back the next one.
        factor, taken = gain[lane], abs(h[lane])
        most = max(6.0 * taken, stride[lane])
        stride[lane] = min(taken * (factor if factor > 0.2 else 0.2), most)
    for lane in range(y.shape[1]):
        before, target, step = elapsed[lane], goal[lane], h[lane]
        after = target if step == target - before else before + step
        elapsed[lane] = after if error[lane] <= 1.0 else before


@leaf
def _plan(record: Array) -> None:
    """Choose each lane's next step: the way to its goal, in equal parts."""
    elapsed, goal, stride, h = record[_ELAPSED], record[_GOAL], record[_STRIDE], record[_STEP]
    for lane in range(h.size):
        left = goal[lane] - elapsed[lane]
        h[lane] = left / max(1.0, np.ceil(0.95 * abs(left) / stride[lane]))
    for lane in range(h.size):
        record[_NOW, lane] = record[_ORIGIN, lane] + elapsed[lane]
    for lane in range(h.size):
        record[_STEPS_LEFT, lane] -= 1.0


@leaf
def integrate(
    address: int,
    times: Array,
    origins: Array,
    sets: Array,
    initial: Array,
    wrt: Array,
    rtol: float,
    most_steps: int,
    out: Array,
    status: Array,
    y: Array,
    new: Array,
    slopes: Array,
    p: Array,
    record: Array,
    counters: Array,
) -> None:
    """Fill `out[set, time, entry]` and `status[set]`; times a set never reaches get NaN.

    `times` and `origins` have one row for all sets, or a row each. A row of times runs away from
    its origin. `initial` holds the position in a set of each state's first value.
    """
    count, n_times, entries = out.shape
    states, lanes = initial.size, y.shape[1]
    elapsed, goal, stride = record[_ELAPSED], record[_GOAL], record[_STRIDE]
    held, reached = counters[0], counters[1]
    for lane in range(lanes):
        held[lane] = -1
    waiting = finished = 0
    while True:
        for lane in range(lanes):
            # Record the times that a lane has reached, and refill it when its set is finished.
            while held[lane] >= 0 or waiting < count:
                if held[lane] < 0:
                    held[lane], reached[lane] = waiting, -1
                    for j in range(sets.shape[1]):
                        p[j, lane] = sets[waiting, j]
                    for state in range(states):
                        y[state, lane] = sets[waiting, initial[state]]
                        for block in range(wrt.size):
                            y[(block + 1) * states + state, lane] = wrt[block] == initial[state]
                    record[_ORIGIN, lane] = origins[waiting if origins.size > 1 else 0]
                    record[_STEPS_LEFT, lane], stride[lane] = most_steps, np.inf
                    elapsed[lane] = goal[lane] = 0.0
                    waiting += 1
                row, k = np.uint64(held[lane]), reached[lane]
                left = abs(goal[lane] - elapsed[lane])
                # Two times that differ by rounding alone count as one.
                if left <= 1e-13 * abs(elapsed[lane]):
                    if k >= 0:
                        for entry in range(entries):
                            out[row, np.uint64(k), entry] = y[entry, lane]
                    reached[lane] = k = k + 1
                    if k < n_times:
                        own = row if times.shape[0] > 1 else np.uint64(0)
                        goal[lane] = times[own, np.uint64(k)] - record[_ORIGIN, lane]
                        continue
                    status[row] = DONE
                elif not stride[lane] > max(1e-14 * abs(elapsed[lane]), 1e-40 * left):
                    status[row] = FAILED
                elif record[_STEPS_LEFT, lane] <= 0.0:
                    status[row] = OUT_OF_STEPS
                else:
                    break
                for later in range(k, n_times):
                    for entry in range(entries):
                        out[row, later, entry] = np.nan
                held[lane], goal[lane] = -1, elapsed[lane]
                finished += 1
        if finished == count:
            return
        _plan(record)
        take_step(address, y, record[_STEP], record[_NOW], p, slopes, new)
        _judge(y, new, p, wrt, rtol, record)
        _settle(y, new, record)
