"""A user's file as bytes and as text, however it was compressed, encoded or ended."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from bassopt.formulations.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MEGABYTE = 2**20
MAX_BYTES = 128 * MEGABYTE

# UTF-32's little-endian mark begins with UTF-16's, so it has to come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    return data


def check_bytes(data: bytes, limit: int) -> None:
    if len(data) > limit:
        raise InputError(f"it holds more than the limit of {limit // MEGABYTE} MB. Use a smaller file.")


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with no byte-order mark and a plain newline after each line."""
    for magic, reason in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(reason)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it begins as {encoding.upper()} but is damaged. Save it again as UTF-8.") from None
        text = _legacy(data.removeprefix(codecs.BOM_UTF8))
    text = uniform(text).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it isn't a text file. Save it as text, such as CSV.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def uniform(text: str) -> str:
    """Text in which what looks alike is alike: accents composed, spaces plain, and no invisible marks."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " "))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    even, odd = data[:400:2], data[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) > 4 * low.count(0):
            return encoding
    return "utf-8"


def _legacy(data: bytes) -> str:
    if re.search(b"[\x81\x8d\x8f\x90\x9d]", data):
        raise InputError("it is neither UTF-8, UTF-16 nor Windows-1252. Save it again as UTF-8.")
    return data.decode("cp1252")
