"""What a plan takes for granted, and whether each figure was fitted to data or given."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from bassopt.display import words
from bassopt.display.summary import Grid, Summary
from bassopt.formulations.problem import Problem, Series
from bassopt.formulations.problem.estimates import fitted_keys
from bassopt.formulations.problem.series import levels_of
from bassopt.formulations.problem.table import Table

MEANINGS = {
    "p0": "Rate of adoption on one's own",
    "q0": "Rate of word of mouth",
    "bp": "Lift of adoption on one's own",
    "bq": "Lift of word of mouth",
    "margin": "Margin on a sale",
    "discount": "Discount rate, continuous",
    "annual_discount": "Discount rate a year",
    "size": "Consumers in the market",
    "adopted": "Share that has adopted already",
    "season": "Seasonal factor on the rates",
    "recurring": "Recurring margin on a customer",
    "churn": "Rate at which customers leave",
    "active": "Active customers at the start",
    "base": "Base price",
    "unit_cost": "Unit cost",
    "elasticity": "Price elasticity",
    "min": "Lowest price",
    "max": "Highest price",
    "learning": "Fall in unit cost when output doubles",
    "experience": "Units made already",
    "response": "Shape of the response",
    "k": "Root of the response",
    "slope": "Steepness of the response",
    "cost": "How it is paid",
    "scale": "Level that counts as 1",
    "half_life": "Half-life of the effect",
    "adstock_first": "Carry-over comes before the response",
    "cost_index": "Index of its cost",
    "during": "Open during",
    "stock": "Effect left from past spend",
    "share": "Share of the market",
    "targeted": "Spend is aimed at each segment",
    "until": "End of the campaign",
    "periods": "Periods of steady spend",
    "elapsed": "Time since the launch",
    "seeded": "Share that had adopted at the launch",
    "draws_share": "What the draws have in common",
    "count": "Most seeds",
    "seeding.cost": "Cost of each",
}
# These are assumptions even at their defaults.
ALWAYS = ("market.size", "promotion.response")
# Names are in the keys, and the rest are data that have no place in a row.
LEFT_OUT = ("name", "source", "target", "schedule", "candidates")
SHARES = ("annual_discount", "adopted", "share", "learning", "seeded")
MOST_ROOMY_ROWS = 30


class Assumption(NamedTuple):
    """`spread` holds the values between which nine draws in ten lie, if it is drawn."""

    meaning: str
    key: str
    value: float | str
    is_fitted: bool
    spread: tuple[float, float] | None

    @property
    def source(self) -> str:
        return "fitted" if self.is_fitted else "given"


def assumptions(problem: Problem) -> list[Assumption]:
    fitted, columns = fitted_keys(problem), problem.draws.columns if problem.draws else {}
    drawn = {key if "." in key else f"market.{key}": column for key, column in columns.items()}
    found = []
    for key, meaning, value in _values(problem, {*ALWAYS, *fitted, *drawn}):
        is_fitted = any(key == other or key.startswith(f"{other}.") for other in fitted)
        low, high = np.quantile(drawn[key], (0.05, 0.95)).tolist() if key in drawn else (0.0, 0.0)
        found.append(Assumption(meaning, key, value, is_fitted, (low, high) if low < high else None))
    return found


def assumptions_grid(problem: Problem) -> Summary:
    listed, rows = assumptions(problem), []
    is_drawn = any(x.spread for x in listed)
    for x in listed:
        spread = [" to ".join(_shown(x.key, end, 3) for end in x.spread or ())] * is_drawn
        rows.append(
            (x.meaning, x.value if isinstance(x.value, str) else _shown(x.key, x.value), *spread, x.source, x.key)
        )
    header = ("Assumption", "Value", *["9 draws of 10"] * is_drawn, "Source", "Key")
    own = f"The model has parts of your own: {words.listed(problem.own_parts)}." if problem.own_parts else None
    grid = Grid(rows, header, "<" * len(header), dense=len(rows) > MOST_ROOMY_ROWS)
    return Summary(f"Rates are {words.per_time(problem)}.", grid, own)


def _shown(key: str, value: float, digits: int = 4) -> str:
    return f"{words.brief(100 * value, digits)}%" if key.rpartition(".")[2] in SHARES else words.brief(value, digits)


def _values(problem: Problem, wanted: set[str]) -> Iterator[tuple[str, str, float | str]]:
    """The dotted key, the meaning and the value of all that isn't at its default, or is `wanted`."""
    yield (
        "horizon",
        "Sales count up to",
        words.deadline(problem, problem.horizon) if problem.horizon < np.inf else "no end",
    )
    if problem.channels and all(channel.response for channel in problem.channels):
        wanted = wanted - {"promotion.response"}
    for prefix, whose, table in _tables(problem):
        for field in fields(table):
            key, value = f"{prefix}.{field.name}", getattr(table, field.name)
            if field.name in LEFT_OUT or value is None or (value == field.default and key not in wanted):
                continue
            meaning = MEANINGS.get(key) or MEANINGS.get(field.name, field.name.replace("_", " ").capitalize())
            meaning = f"{whose}: {meaning[0].lower()}{meaning[1:]}" if whose else meaning
            for part, each in value.items() if isinstance(value, Mapping) else [("", value)]:
                yield key + f".{part}" * bool(part), meaning + f", in {part}" * bool(part), _plain(problem, key, each)


def _tables(problem: Problem) -> Iterator[tuple[str, str, Table]]:
    """Each with the start of its keys, and whose it is."""
    for name in ("market", "price", "promotion", "history"):
        if (table := getattr(problem, name)) is not None:
            yield name, "", table
    if (seeding := getattr(problem, "seeding", None)) is not None:
        yield "seeding", "Seeds", seeding
    yield from ((f"channel.{x.name}", x.name, x) for x in problem.channels)
    yield from ((f"segment.{x.name}", x.name, x) for x in problem.segments)
    yield from ((f"spillover.{k}", f"From {x.source} to {x.target}", x) for k, x in enumerate(problem.spillovers, 1))


def _plain(problem: Problem, key: str, value: Any) -> float | str:
    if isinstance(value, Series):
        least, most = (words.brief(extreme(levels_of(value)), 4) for extreme in (min, max))
        return f"{least} to {most}, in {words.count(len(levels_of(value)), 'step')}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return f"{words.moment(problem, value[0])} {words.onwards(problem, value[1])}"
    if key == "promotion.until":
        return words.deadline(problem, value) if value < np.inf else "no end"
    if key == "promotion.periods" and isinstance(value, str):
        return f"each {value}"
    return float(value) if isinstance(value, int | float) else str(value)
