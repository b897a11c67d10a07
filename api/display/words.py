"""Numbers and names as a manager would write them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from bassopt.formulations.problem import Problem

CHANNELS = {"p": "advertising", "q": "word of mouth"}
# A time just before a midnight stands for that midnight.
_ROUNDING = datetime.timedelta(minutes=1)


def number(value: float | None, digits: int = 5, *, like: float | None = None) -> str:
    """A number to so many significant digits, or to the decimals of the one that it is `like`, as in a column."""
    if value is None or math.isnan(value):
        return "n/a"
    size = abs(like or value)
    if not 1e-4 <= size < 1e15:
        return f"{value + 0.0:.{digits - 1}g}"
    return f"{value:z,.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"


def largest(*values: float | None) -> float:
    """The size that a column of these numbers is `like`. One that isn't finite has none."""
    return max((abs(value) for value in values if value is not None and math.isfinite(value)), default=0.0)


def brief(value: float, digits: int = 5) -> str:
    """A number without trailing zeros, for those that a user gave."""
    text = number(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def money(problem: Problem | None, value: float | None, digits: int = 5, *, like: float | None = None) -> str:
    """A `number` with the problem's currency, which is never written in tenths."""
    amount = number(value, digits, like=like)
    if problem and problem.currency and amount[-2:-1] == ".":
        amount = number(value, digits + (1 if digits <= 3 else -1), like=like)
    return with_currency(problem, amount)


def change(problem: Problem | None, value: float, digits: int = 5, *, like: float | None = None) -> str:
    """`money` with its sign, as in "+$40"."""
    amount, nothing = (money(problem, x, digits, like=like or value) for x in (value, 0.0))
    return "+" * (value > 0 and amount != nothing) + amount


def with_currency(problem: Problem | None, amount: str) -> str:
    """A sign goes before the amount, as in "-$40", and a code or a word after it, as in "-40 EUR"."""
    if problem is None or problem.currency is None or not amount[-1].isdigit():
        return amount
    if len(problem.currency) <= 3 and unicodedata.category(problem.currency[-1]) == "Sc":
        return "-" * amount.startswith("-") + problem.currency + amount.removeprefix("-")
    return f"{amount} {problem.currency}"


def in_currency(problem: Problem | None, heading: str) -> str:
    """A heading over money, as in "Spend (EUR)"."""
    return f"{heading} ({problem.currency})" if problem and problem.currency else heading


def shared(problems: Sequence[Problem]) -> Problem:
    """The problem whose units label what shows them all. It has a currency only if they agree on it."""
    first = problems[0]
    agree = first.currency is None or all(problem.currency == first.currency for problem in problems)
    return first if agree else first.replace(currency=None)


def adopters(problem: Problem, value: float | None) -> str:
    """A number of them, to the digits that the market's size calls for."""
    return number(value, like=problem.size)


def percent(fraction: float | None, *, signed: bool = False) -> str:
    if fraction is None:
        return "n/a"
    return f"{fraction:{'+' if signed else ''}z,.{2 if abs(fraction) < 0.1 else 1}%}"


def gap(size: float) -> str:
    return f"{size:.0e}" if size else "0"


def count(amount: int, noun: str) -> str:
    """An amount with its noun, as in "1 tie" and "2,000 ties"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def natural(name: str) -> list[str | int]:
    """The key by which names sort with the numbers in them taken as numbers."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]{1,99})", name))]


def in_order(problem: Problem, names: Sequence[str]) -> list[int]:
    """The places of segments or channels as people read them: as the scenario lists them or, if they come from a
    graph's labels, with 2 before 10."""
    is_listed = len(problem.segments) == len(problem.rate_map.segments) or (
        problem.channels and tuple(names) == problem.rate_map.channels
    )
    return sorted(range(len(names)), key=lambda place: [] if is_listed else natural(names[place]))


def baseline(problem: Problem) -> str:
    """What the baseline is, after "with"."""
    if problem.seeds:
        return "no seeds and no promotion" + " at the base price" * bool(problem.price)
    if problem.controls:
        return "no promotion and each control at its baseline"
    return "no promotion at the base price" if problem.price else "no promotion"


def channel(name: str) -> str:
    """`p` as "advertising (p)", and `q:young` as "word of mouth (q:young)"."""
    return f"{CHANNELS[name[0]]} ({name})"


def channel_label(problem: Problem, name: str) -> str:
    """A named channel as it is named, as are the seeds, and one of the paper's in words."""
    return name if problem.channels or name == "seeds" else channel(name)


def moment(problem: Problem, t: float) -> str:
    """A time or, where the problem has a start, the day that it falls on."""
    return _day(problem, t, _ROUNDING)


def deadline(problem: Problem, t: float) -> str:
    """The same for the end of a stretch of time, which is its last day: January ends on the 31st."""
    return _day(problem, t, -_ROUNDING if t else _ROUNDING)


def by_the_horizon(problem: Problem) -> str:
    """What follows a figure that counts only up to a finite horizon."""
    return f" by {deadline(problem, problem.horizon)}" if math.isfinite(problem.horizon) else ""


def onwards(problem: Problem, t: float) -> str:
    """What follows the start of a window that ends at this time."""
    return f"to {deadline(problem, t)}" if math.isfinite(t) else "on"


def _day(problem: Problem, t: float, shift: datetime.timedelta) -> str:
    if problem.calendar:
        with suppress(OverflowError):
            return str((problem.calendar.moment(t) + shift).date())
    return f"{problem.time_unit} {brief(t, 3)}" if problem.time_unit else f"t = {brief(t, 3)}"


def at_the_end(problem: Problem, end: float) -> str:
    return "At the end" if end == problem.horizon else "In the long run"


def per_time(problem: Problem) -> str:
    return f"per {problem.time_unit or 'unit of time'}"


def per_consumer(problem: Problem) -> str:
    """What follows an amount of money where the market is one consumer."""
    return " per consumer" if problem.size == 1 else ""
