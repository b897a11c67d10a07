"""Numbers as people write them: with thousands separators, decimal commas or a currency sign."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError

Mark: TypeAlias = Literal[".", ","]

# The cell of a formula that was never computed. It counts as a number, and is refused once its value is needed.
UNCOMPUTED = "#FORMULA!"

_CURRENCY = r"(?:US\$|[$€£¥₹]|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(rf"([-+]?)\s*{_CURRENCY}?\s*([-+]?[0-9.,][0-9.,'’\s]*?(?:[eE][-+]?[0-9]+)?)\s*{_CURRENCY}?")
_PLAIN = str.maketrans("−－０１２３４５６７８９．，", "--0123456789.,")
_LONGEST = 64


def _form(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    return re.compile(rf"[-+]?(?:(?:[0-9]+|{thousands}|{lakhs})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS: dict[Mark, re.Pattern[str]] = {".": _form(".", ","), ",": _form(",", ".")}


class Exact(str):
    """The text of a value that was stored as a number, as in a workbook, so that its decimal mark is no question."""

    __slots__ = ()


def number(cell: str, mark: Mark = ".") -> float | None:
    """The value of a cell, given the decimal mark, or None if it isn't a number written that way."""
    if isinstance(cell, Exact):
        return float(cell)
    if cell == UNCOMPUTED:
        return math.inf
    if len(cell) > _LONGEST or not (dressed := _DRESSED.fullmatch(cell.translate(_PLAIN))):
        return None
    if not _FORMS[mark].fullmatch(bare := dressed[1] + dressed[2]):
        return None
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", bare).replace(",", "."))


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_dash(cell: str) -> bool:
    """Whether a cell is an accountant's zero: a dash, perhaps beside the currency."""
    return bool(re.fullmatch(rf"{_CURRENCY}?\s*[-–—]{{1,2}}\s*{_CURRENCY}?", cell[:_LONGEST]))


def plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way for the usual column: its values, if all are bare numbers whose reading is in no doubt."""
    text = "\n".join(cells)
    if re.search(r"[^-+0-9eE.,\n]", text) or ("." in text and "," in text):
        return None
    marked = (cell for cell in cells if "." in cell or "," in cell)
    if ("." in text or "," in text) and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        return None
    try:
        return np.array(text.replace(",", ".").split("\n") if "," in text else cells, dtype=float).reshape(len(cells))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The decimal mark that the cells prove, as 0,5 and 1,234.5 do and 1,234 doesn't. None if none proves one."""
    proof: dict[Mark, str] = {}
    for cell in dict.fromkeys(cells):
        if not cell.isalnum():
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                proof.setdefault("," if point is None else ".", cell)
    if len(proof) > 1:
        raise InputError(f'"{proof["."]}" has a decimal point, but "{proof[","]}" a decimal comma. Use one of them.')
    return next(iter(proof), None)


def ambiguous(cell: str, place: str) -> InputError:
    """The error for a cell such as 1,045 where nothing in the file tells which mark is the decimal one."""
    small, large = sorted((number(cell, mark) or 0.0 for mark in _FORMS), key=abs)
    mark = "," if "," in cell else "."
    return InputError(
        f'"{cell}" ({place}) may mean {large:g} or {small:g}, and no other number in the file tells which. '
        f"For the first, remove the thousands separators. For the second, write {f'{small:.4f}'.replace('.', mark)}."
    )
