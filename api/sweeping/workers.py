"""Where a sweep's points are solved: here, in local processes, or on a Dask cluster. Each is a task of its own."""

import logging
import signal
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import contextmanager
from typing import Any, TypeAlias

from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.solvers.progress import report
from bassopt.sweeping.study import Outcome, Study

Outcomes: TypeAlias = Generator[tuple[int, Outcome], None, None]

MAX_JOBS = 256
CONNECT_SECONDS, WORKER_SECONDS, IDLE_SECONDS = 3, 10, 10
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

_study: Study


def outcomes(study: Study, indices: Sequence[int], jobs: int, scheduler: str | None) -> Outcomes:
    """Each point's outcome, as soon as it is finished."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs is {jobs!r}, but it should be a whole number from 1 to {MAX_JOBS}.")
    if scheduler is not None and jobs > 1:
        raise InputError("jobs is for local processes, and a scheduler has its own workers. Give one or the other.")
    if scheduler is not None and indices:
        return _on_cluster(study, indices, scheduler)
    if min(jobs, len(indices)) > 1:
        return _in_processes(study, indices, min(jobs, len(indices)))
    return ((index, study.outcome(index)) for index in indices)


def _in_processes(study: Study, indices: Sequence[int], jobs: int) -> Outcomes:
    # Unlike multiprocessing, loky sends lambdas, and doesn't run the user's script again in each process.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, timeout=IDLE_SECONDS, initializer=_adopt, initargs=(study,), env=ONE_THREAD)
    try:
        with _deaf_children():
            futures = {pool.submit(_outcome, index): index for index in indices}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor:
        raise ConvergenceError("a worker process died, perhaps for lack of memory. Try fewer jobs.") from None
    finally:
        pool.shutdown(kill_workers=True)


def _adopt(study: Study) -> None:
    global _study
    _study = study


def _outcome(index: int) -> Outcome:
    return _study.outcome(index)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in here never see Ctrl-C, so they print no traceback: the parent ends them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _on_cluster(study: Study, indices: Sequence[int], address: str) -> Outcomes:
    with _client(address) as client:
        from distributed import KilledWorker, as_completed

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Scattered data would die with its worker; the scheduler can run a task again.
            shared = client.submit(_same, study, pure=False)
        futures = dict(zip(client.map(_outcome_of, indices, study=shared, pure=False), indices, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = {"error": "every worker that tried this point died, perhaps for lack of memory."}
            except (CancelledError, OSError):
                raise ConvergenceError(f"lost the Dask scheduler at {address}. Start it, and sweep again.") from None
            yield futures[future], outcome


def _same(study: Study) -> Study:
    return study


def _outcome_of(index: int, study: Study) -> Outcome:
    return study.outcome(index)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. In the bassopt folder, run: pip install ".[dask]"') from None
    report(f"connecting to {address}")
    log = logging.getLogger("distributed")
    level = log.level
    # Dask logs a traceback for each fault that it goes on to raise or to mend.
    log.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f'can\'t reach a Dask scheduler at "{address}". Start one with `dask scheduler`, and give the address '
                "that it prints, as in tcp://127.0.0.1:8786."
            ) from None
        with client:
            _check_workers(client, address)
            yield client
    finally:
        log.setLevel(level)


def _check_workers(client: Any, address: str) -> None:
    from importlib.metadata import PackageNotFoundError, version

    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        found = set(client.run(version, "bassopt").values())
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers. Start one: dask worker {address}") from None
    except PackageNotFoundError:
        found = set()
    if found != {version("bassopt")}:
        raise InputError(f"not every worker at {address} has bassopt {version('bassopt')}. Install it on each.")
