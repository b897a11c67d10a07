"""Numbers as people write them: with thousands separators, decimal commas or a currency sign."""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from bassopt.formulations.errors import InputError

Mark: TypeAlias = Literal[".", ","]

_CURRENCY = r"(?:US\$|[$€£¥₹]|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(rf"([-+]?)\s*{_CURRENCY}?\s*([-+]?[0-9.,][0-9.,'’\s]*?(?:[eE][-+]?[0-9]+)?)\s*{_CURRENCY}?")
_LONGEST = 64


def _form(mark: str, group: str) -> re.Pattern[str]:
    # The last form is the Indian one, as in 12,34,567.
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS: dict[Mark, re.Pattern[str]] = {".": _form(".", ","), ",": _form(",", ".")}


class Exact(str):
    """The text of a value that was stored as a number, as in a workbook, so that its decimal mark is no question."""

    __slots__ = ()


def number(cell: str, mark: Mark = ".") -> float | None:
    """The value of a cell, given the decimal mark, or None if it isn't a number written that way."""
    if isinstance(cell, Exact):
        return float(cell)
    if len(cell) > _LONGEST or not (dressed := _DRESSED.fullmatch(cell.replace("−", "-"))):
        return None
    if not _FORMS[mark].fullmatch(bare := dressed[1] + dressed[2]):
        return None
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", bare).replace(",", "."))


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The decimal mark that the cells prove, as 0,5 and 1,234.5 do and 1,234 doesn't. None if none proves one."""
    proof: dict[Mark, str] = {}
    for cell in dict.fromkeys(cells):
        if "." in cell or "," in cell:
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                proof.setdefault("," if point is None else ".", cell)
    if len(proof) > 1:
        raise InputError(f'"{proof["."]}" has a decimal point, but "{proof[","]}" a decimal comma. Use one of them.')
    return next(iter(proof), None)


def ambiguous(cell: str, place: str) -> InputError:
    """The error for a cell such as 1,045 where nothing in the file tells which mark is the decimal one."""
    small, large = sorted(value or 0.0 for value in (number(cell, "."), number(cell, ",")))
    return InputError(
        f'"{cell}" ({place}) may mean {large:g} or {small:g}, and no other number in the file tells which. '
        f"Write {large:g} for the first, or {cell}0 for the second."
    )
