"""The `bassopt` command. Its modules import nothing heavy until a command runs, so that `--help` is instant."""

import signal
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        # Loading the commands takes long enough for Ctrl-C to fall within it.
        from bassopt.cli.app import dispatch

        return dispatch(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
