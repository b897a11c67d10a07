"""Runs in short batches on every core. They come back in order, so no sum depends on the number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from bassopt.solvers import progress

Result = TypeVar("Result")

BATCH_SECONDS = 0.03


def in_batches(
    run: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], counts: Sequence[int], doing: str
) -> Iterator[Result]:
    """`run(*job)` for each job, which makes so many runs."""
    from bassopt.formulations.compiled import threads

    # Batches are short, and those not begun are cancelled, so an interrupt takes effect at once.
    pool, done, runs = ThreadPoolExecutor(threads()), 0, sum(counts)
    try:
        for count, result in zip(counts, pool.map(lambda job: run(*job), jobs), strict=True):
            done += count
            progress.report(f"{doing}: {done:,} of {runs:,} runs")
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
