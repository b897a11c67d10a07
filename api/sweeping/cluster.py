"""A sweep's points on a Dask cluster."""

import asyncio
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.solvers.progress import report
from bassopt.sweeping.study import Outcome, Outcomes, Study

CONNECT_SECONDS, WORKER_SECONDS = 3, 10
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\w:]+\]):(?P<port>\d{1,5})")


def on_cluster(study: Study, indices: Sequence[int], address: str) -> Outcomes:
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
    if not isinstance(address, str) or not (found := _ADDRESS.fullmatch(address)) or int(found["port"]) > 65535:
        raise InputError(f"the scheduler is {address!r}, but it should be an address, as in tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. In the checkout, run: pip install ".[dask]"') from None
    report(f"connecting to {address}")
    with _quiet():
        unreachable = InputError(
            f"can't reach a Dask scheduler at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints for the scheduler, not a worker's or the dashboard's."
        )
        # A thread of its own, since a notebook already runs an event loop in this one.
        with ThreadPoolExecutor(1) as thread:
            if not thread.submit(asyncio.run, _is_scheduler(address)).result():
                raise unreachable
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise unreachable from None
        with client:
            _check_scheduler(client, address)
            _check_workers(client, address)
            yield client


async def _is_scheduler(address: str) -> bool:
    """A client's timeout ends once the port accepts, and it would then wait for ever to be greeted."""
    from distributed import Security, rpc

    try:
        arguments = Security().get_connection_args("client")
        async with asyncio.timeout(CONNECT_SECONDS), rpc(address, connection_args=arguments) as server:
            return "workers" in await server.identity()
    except Exception:  # Another protocol's bytes can fail in any way, even as a length that exhausts memory.
        return False


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that it goes on to raise or to mend."""
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _check_scheduler(client: Any, address: str) -> None:
    """The scheduler solves nothing, but it unpickles the tasks."""
    try:
        found = client.run_on_scheduler(version, "bassopt")
    except PackageNotFoundError:
        found = None
    if found != version("bassopt"):
        raise InputError(
            f"the scheduler at {address} lacks bassopt {version('bassopt')}, which it needs just as its workers do. "
            "Install it there, and start the scheduler again."
        )


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        found = set(client.run(version, "bassopt").values())
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers. Start one: dask worker {address}") from None
    except PackageNotFoundError:
        found = set()
    if found != {version("bassopt")}:
        raise InputError(f"not every worker at {address} has bassopt {version('bassopt')}. Install it on each.")
