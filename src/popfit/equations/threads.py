"""Spread a batch over the cores, in pieces short enough for Ctrl-C to be felt."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba

# In units of one equation at one time. Below the first, waking a thread costs more than it saves.
_WORTH_A_THREAD = 15_000
_LARGEST_PIECE = 200_000


def thread_count() -> int:
    """All available cores, or as many as NUMBA_NUM_THREADS says."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="popfit")


def in_pieces(work: Callable[[slice], None], count: int, cost_each: int) -> None:
    """Call `work` on slices that together cover `range(count)`."""
    if count * cost_each < 2 * _WORTH_A_THREAD:
        return work(slice(None))
    threads = min(thread_count(), count * cost_each // _WORTH_A_THREAD, count) or 1
    size = max(1, min(-(-count // threads), max(_LARGEST_PIECE // max(cost_each, 1), 32)))
    for first in range(0, count, size * threads):
        mine, *others = (slice(a, a + size) for a in range(first, count, size)[:threads])
        futures = [_pool(os.getpid()).submit(work, piece) for piece in others]
        work(mine)
        # On a busy machine a thread may not have woken yet. Its piece is then sooner done here.
        for piece, future in zip(others, futures, strict=True):
            if future.cancel():
                work(piece)
        for future in futures:
            if not future.cancelled():
                future.result()
