"""A user's file as bytes and as text, however it was compressed, encoded or ended."""

import gzip
import os
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TypeAlias

from bassopt.formulations.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MEGABYTE = 2**20
MAX_BYTES = 128 * MEGABYTE

_READ: ContextVar[list[Path]] = ContextVar("read")
# Among more encodings than these, a short list of names would often be given the wrong one.
_DETECTED = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_GUESSED = "read as Windows-1252, which garbles the names in a file of another encoding"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{,99}encoding\s*=\s*["'](?!utf|(?:us-)?ascii)([\w.-]+)""", re.IGNORECASE)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "it is an old .xls or a password-protected workbook. Save it as plain .xlsx or CSV.",
    b"PK\x03\x04": "it is a workbook or a zip archive, but a text file is needed here.",
    b"\xfd7zXZ": "it is compressed with xz. Unpack it, or use gzip.",
    b"%PDF-": "it is a PDF. Save its data as CSV or .xlsx.",
}


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Puts the file's name before each `InputError` raised inside, once."""
    prefix = f"{Path(path).name or path}: "
    try:
        yield
    except InputError as error:
        raise InputError(prefix + str(error).removeprefix(prefix)) from None


def as_path(path: object, what: str) -> Path:
    """The path that a user gave for `what`."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{what} is {path!r:.80}, but it should be the path of a file.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on "~$book.xlsx")


def is_file(path: Path) -> bool:
    """Unlike pathlib's, this doesn't raise on a name that is too long or a closed folder. Opening it tells the user."""
    return os.path.isfile(path)  # noqa: PTH113


@contextmanager
def recording_reads() -> Iterator[list[Path]]:
    """Lists each file that is read inside."""
    token = _READ.set([])
    try:
        yield _READ.get()
    finally:
        _READ.reset(token)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped. No more than `MAX_BYTES` are ever read or unpacked."""
    try:
        with path.open("rb") as file:
            stream: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no such file in {path.absolute().parent}. Check the path.") from None
    except IsADirectoryError:
        raise InputError("it is a folder. Name a file in it.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("its gzip data is damaged or cut short. Copy or download it again.") from None
    except OSError as error:
        raise InputError(f"it can't be read: {error.strerror}.") from None
    check_bytes(data, MAX_BYTES)
    _READ.get([]).append(path.absolute())
    return data


def check_bytes(data: bytes, limit: int) -> None:
    if len(data) > limit:
        raise InputError(f"it holds more than the limit of {limit // MEGABYTE} MB. Use a smaller file.")


def decode(data: bytes, name: str = "the file") -> str:
    """The text of a file whose result has no notes on how it was read, so that a guess at its encoding is a warning."""
    text, notes = decode_with_notes(data)
    warn_of_guess(name, notes)
    return text


def warn_of_guess(name: str, notes: Sequence[str]) -> None:
    if _GUESSED in notes:
        warnings.warn(f"{name} was {_GUESSED}. To be sure, save it as UTF-8.", UnicodeWarning, stacklevel=2)


def decode_with_notes(data: bytes, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """Text with a plain newline after each line, and a note on its encoding unless that is UTF-8."""
    for magic, reason in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(reason)
    # ASCII leaves nothing to detect, and loading chardet would add a tenth of a second to most commands.
    found = encoding or ("ascii" if data.isascii() and b"\0" not in data else _detected(data))
    is_guess = not encoding and str(found).lower() in ("windows-1252", "cp1252")
    if is_guess and (declared := _XML_ENCODING.match(data)):
        found, is_guess = declared[1].decode(), False
    try:
        text = uniform(data.decode(found)).rstrip("\0\x1a") if found else "\0"
    except (LookupError, TypeError):
        raise InputError(f"the encoding {found!r} is unknown. Give one such as cp1250, cp1251 or gbk.") from None
    except ValueError:
        raise InputError(f"it isn't valid {found}. Save it again as UTF-8, or give its encoding.") from None
    if "\0" in text:
        raise InputError("it isn't a text file. Save it as text, such as CSV.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    is_plain = str(found).lower().startswith(("ascii", "utf-8"))
    return text, () if is_plain else (_GUESSED if is_guess else f"read as {found}",)


def _detected(data: bytes) -> str | None:
    import chardet

    # chardet would take padding at the end for binary data, and a last accent for a UTF-8 character cut short.
    sample = data if b"\0" in data[:4] else data.rstrip(b"\0\x1a") + b"\n"
    return chardet.detect(sample, include_encodings=_DETECTED, max_bytes=len(sample))["encoding"]


def uniform(text: str) -> str:
    """Text in which what looks alike is alike: accents composed, spaces plain, and no invisible marks."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " "))
