"""Typed decorators for numba kernels. They release the GIL, so that plain threads run them on every core."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Below this many items, waking a thread costs more than it saves.
PARALLEL_FROM = 20_000


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    # Where no folder for the cache can be written, each process compiles anew.
    with suppress(RuntimeError, AttributeError):  # The second: NUMBA_DISABLE_JIT leaves a plain function.
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    return _compiled(function, nogil=True)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered and fused, so that they vectorize. NaN still propagates."""
    return _compiled(function, nogil=True, fastmath={"contract", "reassoc", "arcp", "nsz"})


def step(function: Function) -> Function:
    """A part of a kernel's inner loop. It may not allocate, which spares it the counting of references to arrays."""
    return _compiled(function, forceinline=True, _nrt=False)


def threads() -> int:
    """All cores, unless NUMBA_NUM_THREADS says fewer."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads())


def parts(count: int, work: int = 0) -> list[int]:
    """The bounds that share `count` items among the cores. `work` is their size in all, if each is large."""
    shares = min(threads(), count) if max(count, work) >= PARALLEL_FROM else 1
    return [count * share // shares for share in range(shares + 1)]


def in_parallel(function: Callable[..., Result], bounds: list[int], *arguments: Any) -> list[Result]:
    """`function(first, last, *arguments)` for each range between the bounds, all at once."""
    if len(bounds) == 2:
        return [function(*bounds, *arguments)]
    first, *others = pairwise(bounds)
    running = [_pool(os.getpid()).submit(function, *span, *arguments) for span in others]
    return [function(*first, *arguments), *(future.result() for future in running)]


def summed(function: Callable[..., Any], bounds: list[int], *arguments: Any) -> Any:
    first, *others = in_parallel(function, bounds, *arguments)
    return np.sum([first, *others], axis=0) if others else first
