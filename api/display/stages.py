"""Naming the part of a longer job that the solvers' own progress belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from logging import LogRecord

from bassopt.solvers.progress import log, report


@contextmanager
def stage(name: str) -> Iterator[None]:
    def prefix(record: LogRecord) -> bool:
        record.msg, record.args = f"{name}: {record.getMessage()}", ()
        return True

    report(name)
    log.addFilter(prefix)
    try:
        yield
    finally:
        log.removeFilter(prefix)
