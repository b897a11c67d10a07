"""Showing what long work is doing. Short work shows nothing."""

import logging
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from bassopt.display.summary import printable
from bassopt.solvers.progress import log

QUIET_SECONDS = 2.0
CLEAR_LINE = "\r\x1b[K"


class _Latest(logging.Handler):
    message = "starting"

    def emit(self, record: logging.LogRecord) -> None:
        self.message = printable(record.getMessage())


@contextmanager
def showing_progress(stream: TextIO) -> Iterator[None]:
    """Show the latest step: on one line that a terminal redraws, or on a new line now and then in a log."""
    latest, done, level = _Latest(), threading.Event(), log.level
    watcher = threading.Thread(target=_watch, args=(latest, done, stream), daemon=True)
    log.addHandler(latest)
    log.setLevel(logging.INFO)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        log.removeHandler(latest)
        log.setLevel(level)


def _watch(latest: _Latest, done: threading.Event, stream: TextIO) -> None:
    started, live, shown = time.monotonic(), stream.isatty(), None
    if done.wait(QUIET_SECONDS):
        return
    with suppress(OSError, UnicodeError):
        while True:
            line = f"[{time.monotonic() - started:3.0f} s] {latest.message}"
            if live:
                print(CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1], end="", file=stream, flush=True)
            elif latest.message != shown:
                print(line, file=stream, flush=True)
            shown = latest.message
            if done.wait(0.2 if live else QUIET_SECONDS):
                break
        print(CLEAR_LINE * live, end="", file=stream, flush=True)
