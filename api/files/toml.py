"""TOML as people type it, to plain keys and values."""

import re
import tomllib
from typing import Any

from bassopt.files.numbers import ambiguous, decimal_mark, number
from bassopt.formulations.errors import InputError

_NUMBER_LINE = re.compile(r"([ \t]*[\w.-]+[ \t]*=[ \t]*)([-+]?[0-9][0-9.,]*[0-9])([ \t]*(?:#.*)?)")
_HINTS = {
    "[“”‘’]": 'Use straight quotes, as in "name".',
    r'"[^"]*\\': "Write a path with forward slashes, or in single quotes.",
    r"[0-9]\s*%": "Write a percentage as a fraction: 5% is 0.05.",
    r"=\s*-?\.[0-9]": "Put a digit before the decimal point, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE|Inf|INF|[Ii]nfinity)\b": "Write true, false and inf just so, in lower case.",
    r"=\s*[A-Za-z][^\"']*$": 'Put text in quotes, as in kind = "ring".',
    r"^[^=\[]*$": "A line should be key = value, a [table], or a comment after #.",
}


def parse(text: str) -> dict[str, Any]:
    """The document, or an error that quotes the line at fault."""
    lines = text.split("\n")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads("\n".join(_without_commas(lines)))
    except InputError:
        raise
    except RecursionError:
        raise InputError("its brackets are nested too deeply for a scenario.") from None
    except ValueError as error:
        message = f"it isn't valid TOML: {error}."
        if at := re.search(r"at line (\d+), column \d+\)$", str(error)):
            line = lines[int(at[1]) - 1].strip()[:100]
            hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
            message += f" The line is: {line}\n{hint}"
        raise InputError(message.rstrip()) from None


def plain(text: str) -> str:
    """The text of a document that `parse` accepts, as any reader of TOML does."""
    parse(text)
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return "\n".join(_without_commas(text.split("\n")))
    return text


def value_of(text: str) -> Any:
    """A value typed on the command line: what it would be in TOML, or else the text itself."""
    text = text.strip()
    for spelling in (text, text.lower()):
        try:
            (value,) = tomllib.loads(f"value = {spelling}").values()
        except (ValueError, RecursionError):
            continue
        return text if "#" in text and not isinstance(value, str | list) else value
    try:
        return float(text)
    except ValueError:
        return text


def _without_commas(lines: list[str]) -> list[str]:
    """The lines with each value such as 0,01 or 1,000,000 as TOML has it."""
    values = {i: match for i, line in enumerate(lines) if (match := _NUMBER_LINE.fullmatch(line))}
    marked = {i: match for i, match in values.items() if "," in match[2]}
    if not marked:
        return lines
    mark, mended = decimal_mark(match[2] for match in values.values()), list(lines)
    for i, match in values.items():
        if mark is None and number(match[2], ".") != number(match[2], ","):
            raise ambiguous(match[2], f"line {i + 1}")
        if not match[2].isdigit() and (value := number(match[2], mark or ".")) is not None:
            mended[i] = f"{match[1]}{value!r}{match[3]}"
    return mended
