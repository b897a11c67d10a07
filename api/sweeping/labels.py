"""A sweep's keys, values and channels, as its tables and charts name them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from bassopt.display import words
from bassopt.display.assumptions import MEANINGS
from bassopt.formulations.problem import Adoption, Budget, Problem, SpendRate
from bassopt.results.side_by_side import by_kind

Row: TypeAlias = Mapping[str, Any]


def name_of(problem: Problem, key: str, *, alone: bool = True) -> str:
    """A dotted key in plain words, where there are any. Standing `alone`, it has a capital and its currency."""
    table, _, rest = key.partition(".")
    whose, _, field = rest.rpartition(".")
    rule = next((x for x in problem.constraints if table == "constraint" and x.name == whose), None)
    if isinstance(rule, Budget | SpendRate) and field in ("min", "max"):
        nouns = (
            ("floor", "budget") if isinstance(rule, Budget) else ("floor on the spend rate", "cap on the spend rate")
        )
        name = f'{nouns[field == "max"]} "{whose}"'
        name = words.in_currency(problem, name) if alone else name
    elif isinstance(rule, Adoption) and field == "min":
        name = f'target "{whose}"'
    elif table in ("market", "price", "promotion") and field in MEANINGS and not whose:
        name = MEANINGS[field][0].lower() + MEANINGS[field][1:] + f" ({field})" * (field in ("p0", "q0", "bp", "bq"))
    elif key == "horizon":
        name = key
    else:
        return key
    return name[0].upper() + name[1:] if alone else name


def exact(given: Any) -> str:
    """A varied value as it would be typed."""
    return f"{given:.10g}" if isinstance(given, float) else getattr(given, "reading", str(given))


def value(given: Any) -> str:
    """The same with its thousands marked."""
    is_large = isinstance(given, int | float) and 1e4 <= abs(given) < 1e15
    return words.brief(given, 10) if is_large else exact(given)


def channels_of(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.get("spent_by_channel", ())))


def split_of(problem: Problem, rows: Sequence[Row], most: int | None = None) -> dict[str, Callable[[Row], float]]:
    """The parts of the spend by name, each with the way to read it off a row. There are none for a single channel.

    The paper's channels are summed over the segments. Past the `most`, the smallest named ones are summed.
    """

    def parts_of(row: Row) -> dict[str, float]:
        return by_kind(problem, row.get("spent_by_channel", {}))

    def spent(chosen: Sequence[str], row: Row) -> float:
        return sum(amount for name, amount in parts_of(row).items() if name in chosen)

    parts = {name: [name] for row in rows for name in parts_of(row)}
    if most and len(parts) > most:
        small = sorted(parts, key=lambda name: -sum(spent([name], row) for row in rows))[most - 1 :]
        parts = {name: [name] for name in parts if name not in small} | {f"{len(small)} others": small}
    return {title: partial(spent, chosen) for title, chosen in parts.items()} if len(parts) > 1 else {}
