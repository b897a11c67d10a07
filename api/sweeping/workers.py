"""Where a sweep's points are solved: here, in local processes, or on a Dask cluster. Each is a task of its own."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import resource_tracker

from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.sweeping.cluster import on_cluster
from bassopt.sweeping.study import Outcome, Outcomes, Study

MAX_JOBS = 256
IDLE_SECONDS = 10
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

_study: Study


def outcomes(study: Study, indices: Sequence[int], jobs: int, scheduler: str | None) -> Outcomes:
    """Each point's outcome, as soon as it is finished."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs is {jobs!r}, but it should be a whole number from 1 to {MAX_JOBS}.")
    if scheduler is not None and jobs > 1:
        raise InputError("jobs is for local processes, and a scheduler has its own workers. Give one or the other.")
    if scheduler is not None and indices:
        return on_cluster(study, indices, scheduler)
    if min(jobs, len(indices)) > 1:
        return _in_processes(study, indices, min(jobs, len(indices)))
    return ((index, study.outcome(index)) for index in indices)


def _in_processes(study: Study, indices: Sequence[int], jobs: int) -> Outcomes:
    # Unlike multiprocessing, loky sends lambdas, and doesn't run the user's script again in each process.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, timeout=IDLE_SECONDS, initializer=_adopt, initargs=(study,), env=ONE_THREAD)
    try:
        with _deaf_children():
            futures = {pool.submit(_outcome, indices[0]): indices[0]}
        futures |= {pool.submit(_outcome, index): index for index in indices[1:]}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor:
        raise ConvergenceError("a worker process died, perhaps for lack of memory. Try fewer jobs.") from None
    finally:
        pool.shutdown(kill_workers=True)


def _adopt(study: Study) -> None:
    global _study
    _study = study
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _outcome(index: int) -> Outcome:
    return _study.outcome(index)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in here never see Ctrl-C, so they print no traceback. The parent takes it afterwards."""
    if threading.current_thread() is not threading.main_thread() or sys.platform == "win32":
        yield
        return
    # Starting the tracker unblocks the signal, so that can't be left to the first process.
    resource_tracker.ensure_running()
    pressed = threading.Event()
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed.is_set():
        signal.raise_signal(signal.SIGINT)
