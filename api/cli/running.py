"""What every command does around its work: `--json`, `--out`, warnings, errors and the exit status."""

import errno
import functools
import inspect
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any, TextIO

import typer

from bassopt.cli.interrupts import interruptible
from bassopt.cli.options import Json, Out
from bassopt.cli.progress import showing_progress
from bassopt.display.summary import printable
from bassopt.formulations.errors import BassoptError, InputError
from bassopt.solvers.progress import report

FORMAT = 1


class Status(IntEnum):
    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    UNSOLVED = 3
    UNVERIFIED = 4
    INTERRUPTED = 130
    BROKEN_PIPE = 141


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A command's result in each form. Only those asked for are made.

    `summary()` is printed for people and `data()` for `--json`; `files()` maps names to contents for `--out`.
    The summary may itself hold some of the `warnings`, which are then `in_summary` too.
    """

    summary: Callable[[], object]
    data: Callable[[], Mapping[str, Any]]
    files: Callable[[], Mapping[str, str | bytes]] = dict
    warnings: Sequence[str] = ()
    in_summary: Sequence[str] = ()
    status: Status = Status.DONE


def command(verb: Callable[..., Answer]) -> Callable[..., None]:
    """A verb as a command with `--json` and `--out`. The verb is given the folder only if it has an `out` itself."""
    parameters = dict(inspect.signature(verb).parameters)
    takes_out = "out" in parameters

    @functools.wraps(verb)
    def run(*, as_json: bool, out: Path | None, **options: Any) -> None:
        # A shell leaves the "~" in --out=~/plans, and all that use the folder must mean the same one.
        out = out and Path(os.path.expanduser(out))  # noqa: PTH111 (pathlib's raises on an unknown user)
        work = functools.partial(verb, **options, **({"out": out} if takes_out else {}))
        raise typer.Exit(_run(work, as_json, out))

    for name, annotation, default in (("out", Out, None), ("as_json", Json, False)):
        option = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        parameters.setdefault(name, option)
    run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


def _run(work: Callable[[], Answer], as_json: bool, out: Path | None) -> Status:
    caught: list[warnings.WarningMessage] = []
    try:
        # Whatever a library prints goes to stderr, so that stdout holds the answer alone.
        with (
            interruptible(),
            _stdout_to_stderr(),
            showing_progress(sys.stderr),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", UnicodeWarning)
            answer, text = _answer(work, as_json, out)
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("BASSOPT_TRACEBACK"):
            raise
        # A wrong guess at a file's encoding may be the cause.
        _warn([str(warning.message) for warning in caught if warning.category is UnicodeWarning])
        return fail(error, as_json)
    # A terminal shows both streams, and needs each warning once.
    shown = answer.in_summary if not as_json and sys.stdout.isatty() and sys.stderr.isatty() else ()
    _warn([*(x for x in answer.warnings if x not in shown), *(str(warning.message) for warning in caught)])
    return _write(sys.stdout, text) or answer.status


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """The descriptor is redirected too, since under cyipopt IPOPT writes its log past Python."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        # Either stream may be closed.
        with suppress(OSError):
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
        yield


def _warn(messages: Sequence[str]) -> None:
    for message in dict.fromkeys(messages):
        _write(sys.stderr, f"warning: {_plain(message)}")


def fail(error: BaseException, as_json: bool) -> Status:
    status, message = _explain(error)
    _write(sys.stderr, f"error: {_plain(message)}")
    if as_json:
        _write(sys.stdout, _json({"error": message}))
    return status


def _answer(work: Callable[[], Answer], as_json: bool, out: Path | None) -> tuple[Answer, str]:
    from bassopt.files.output import backup_names, check_folder, write_files
    from bassopt.files.text import recording_reads

    if out is not None:
        check_folder(out)
    with recording_reads() as inputs:
        answer = work()
    if out is None:
        return answer, _json(answer.data()) if as_json else str(answer.summary())
    report("making the files")
    files = answer.files()
    backups = backup_names(out, files, inputs)
    kept = [
        f"{out / name} was read, and is now replaced. What it held is kept as {copy}: to use it again, name that file."
        for name, copy in backups.items()
    ]
    if as_json:
        data = answer.data()
        text = _json({**data, "warnings": [*data.get("warnings", ()), *kept]} if kept else data)
    else:
        names = list(files)
        listed = ", ".join(names) if len(names) <= 8 else f"{names[0]} and {len(names) - 1} more files"
        text = str(answer.summary()) + (f"\n\nWrote {listed} to {_plain(str(out))}." if names else "")
    # This also raises an interrupt that a library has swallowed since the last report.
    report("writing the files")
    write_files(out, {**{copy: (out / name).read_bytes() for name, copy in backups.items()}, **files})
    return replace(answer, warnings=[*answer.warnings, *kept]), text


def _json(data: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **data}, allow_nan=False)


def _plain(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _explain(error: BaseException) -> tuple[Status, str]:
    match error:
        case KeyboardInterrupt():
            return Status.INTERRUPTED, "interrupted."
        case InputError():
            return Status.BAD_INPUT, str(error)
        case BassoptError():
            return Status.UNSOLVED, str(error)
        case MemoryError():
            return Status.UNSOLVED, "out of memory. Use a smaller network, or fewer segments, periods or draws."
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            return Status.BAD_INPUT, "the disk for temporary files is full. Free some space, or set TMPDIR to another."
    cause = " ".join(str(error).split())[:300]
    return Status.FAULT, (
        f"bassopt failed where it shouldn't ({type(error).__name__}: {cause}). "
        "Please report it with the scenario; BASSOPT_TRACEBACK=1 shows where it happened."
    )


def _write(stream: TextIO, text: str) -> Status:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        return unprintable(stream, error)
    return Status.DONE


def unprintable(stream: TextIO, error: OSError) -> Status:
    """Give up on a stream whose disk is full or whose reader has gone."""
    # Python flushes the stream again on exit, which would fail aloud.
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if isinstance(error, BrokenPipeError):
        return Status.BROKEN_PIPE
    _write(sys.stderr, f"error: can't print the result: {error.strerror}. Free some space, or send it elsewhere.")
    return Status.BAD_INPUT
