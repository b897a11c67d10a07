"""Making sure that Ctrl-C ends a command."""

import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

from bassopt.solvers.progress import log


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C or a kill ends the work, even if compiled code swallows it or turns it into another error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        # CasADi would print a warning of its own about the interrupt.
        sys.stderr = io.StringIO()
        raise KeyboardInterrupt

    def check(_: object = None) -> bool:
        if pressed.is_set():
            raise KeyboardInterrupt
        return True

    earlier = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    # Each report of progress is a chance to raise it again.
    log.addFilter(check)
    try:
        with redirect_stderr(sys.stderr):
            yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        log.removeFilter(check)
        check()
