"""Dates as people write them: years, halves, quarters, months, weeks and days."""

import datetime
import re
import unicodedata
from contextlib import suppress

_MONTHS = (
    "january januar janvier enero gennaio janeiro",
    "february februar fevrier febrero febbraio fevereiro",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_PARTS = {
    **dict.fromkeys(("h", "s", "hy", "hj", "half"), "half"),
    **dict.fromkeys(("q", "t", "qtr", "quarter", "quartal"), "quarter"),
    **dict.fromkeys(("m", "month", "months"), "month"),
}
# How many months a date of each form stands for. The others name a day, or a week by its Monday.
MONTHS_IN = {"year": 12, "year to year": 12, "half": 6, "quarter": 3, "month": 1, "year/month": 1, "month/year": 1}
_WEEK = ("w", "wk", "kw", "cw", "week")
_CLOCK = re.compile(r"[t\s,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?\s*(?:z|utc|gmt)?(?:[-+]\d\d:?\d*)?$")
_FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th)\b|(?<![a-z])(?:fy|cy|year|of|de|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)"
    r"(?![a-z])|[年月日]"
)
_LONGEST = 60
_SERIAL_ZERO = datetime.date(1899, 12, 30)


def readings(cell: str) -> dict[str, datetime.date]:
    """Each date that a cell may stand for, under the name of its form. A period stands for its first day."""
    # A cell such as "<2009" stands for all earlier times.
    if len(cell) > _LONGEST or cell.startswith(("<", ">", "≤", "≥")):
        return {}
    text = unicodedata.normalize("NFKD", cell).casefold()
    text = _FILLER.sub(" ", _CLOCK.sub("", re.sub(r"[\u0300-\u036f]", "", text)))
    digits, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    # A range, such as Jan-Jun 2021, is known by its end.
    words = words[1:] if len(words) == 2 and len(digits) == 1 and all(map(month_number, words)) else words
    if len(words) > 1 or (words and not digits):
        return {}
    forms = _with_word(words[0], digits) if words else _numeric(digits, "-" in text)
    dates = {}
    for form, (year, month, day) in forms.items():
        with suppress(ValueError, OverflowError):
            if form.startswith("week"):
                dates[form] = datetime.date.fromisocalendar(_year(year), int(month), 1)
            else:
                dates[form] = datetime.date(_year(year), int(month), int(day))
    return dates


def month_number(word: str) -> int | None:
    """The month that a name, or its first three letters or more, stands for."""
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def from_serial(cell: str) -> datetime.date | None:
    """The date, from 1927 to 2091, that a spreadsheet shows as this count of days once it has lost its format."""
    return _SERIAL_ZERO + datetime.timedelta(int(cell)) if re.fullmatch(r"[1-6][0-9]{4}", cell) else None


def _year(digits: str) -> int:
    if len(digits) == 2:
        # Sales lie in the past, bar a few placeholders.
        return 2000 + int(digits) - 100 * (2000 + int(digits) > datetime.date.today().year + 5)
    if len(digits) != 4 or not 1700 <= int(digits) <= 2300:
        raise ValueError(digits)
    return int(digits)


def _with_word(word: str, digits: list[str]) -> dict[str, tuple[str, int | str, int | str]]:
    month = month_number(word)
    if month and len(digits) == 1:
        return {"month": (digits[0], month, 1)}
    if len(digits) != 2:
        return {}
    first, last = digits
    year, part = (first, last) if len(first) == 4 or (len(last) == 1 and len(first) == 2) else (last, first)
    if month:
        return {"day": (year, month, part)}
    if word in _WEEK:
        return {"week": (year, part, 1)}
    return {form: (year, MONTHS_IN[form] * (int(part) - 1) + 1, 1)} if (form := _PARTS.get(word)) else {}


def _numeric(digits: list[str], dashed: bool) -> dict[str, tuple[str, int | str, int | str]]:
    match digits:
        case [whole] if len(whole) == 8:
            return {"compact": (whole[:4], whole[4:6], whole[6:])}
        case [whole] if len(whole) == 6:
            return dict.fromkeys(("year/month", "week number"), (whole[:4], whole[4:], 1))
        case [year] | [year, "0" | "00"]:
            return {"year": (year, 1, 1)}
        case [thousands, rest] if len(thousands) == 1 and len(rest) == 3:
            return {"year": (thousands + rest, 1, 1)}
        case [first, last]:
            forms: dict[str, tuple[str, int | str, int | str]] = {
                "year/month": (first, last, 1),
                "month/year": (last, first, 1),
            }
            if len(first) == 4 or len(last) == 4:
                forms["week number"] = forms["year/month" if len(first) == 4 else "month/year"]
            if (int(first) + 1 - int(last)) % 100 == 0:
                forms["year to year"] = (first, 1, 1)
            return forms
        case [first, middle, last]:
            forms = {"day/month/year": (last, middle, first), "month/day/year": (last, first, middle)}
            return forms | ({"year-month-day": (first, middle, last)} if dashed or len(first) == 4 else {})
    return {}
