"""A plan's finance tables as people read them, in a summary, a report or a workbook."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

from bassopt.display import words
from bassopt.display.periods import MOST_ROOMY_ROWS, period_texts
from bassopt.display.summary import Grid, Summary
from bassopt.results import finance
from bassopt.results.plan_figures import PlanFigures

PERIODS = "Nothing here is discounted. Revenue is net of unit costs, and what is added is over the baseline."
RETURNS = (
    "A channel's added profit is what would be lost if it alone were switched off, so these don't sum to the plan's. "
    "Its return is that over the present value of its spend. Its marginal return is the same for a little more of it: "
    "0% where it has all that pays, and more where a constraint holds it back."
)
ADDED_ADOPTERS = "A channel's added adopters are those who would be lost if it alone were switched off."
SEGMENTS = (
    "Spend counts for those whom it is paid for: heads, contacts, sales or referrals. A channel that is bought for the "
    "whole market counts for the segments that it lifts."
)


class Column(NamedTuple):
    """Its `total` is None where a sum would mean nothing. Amounts have the decimals of one that they are `like`."""

    heading: str
    kind: Literal["text", "time", "amount", "share", "return"]
    values: list[Any]
    total: float | None = None
    like: float = 0.0

    @property
    def size(self) -> float:
        return self.like or words.largest(*self.values)


def period_columns(plan: PlanFigures) -> list[Column]:
    """Those after the periods' own."""
    table, money = finance.by_period(plan), partial(words.in_currency, plan.problem)
    headings = {
        "spend": money("Spend"),
        "sales": "Sales",
        "baseline_sales": "Baseline sales",
        "added_sales": "Added sales",
    }
    headings |= {"revenue": money("Revenue"), "added_revenue": money("Added revenue")} if plan.earns else {}
    units, amounts = (words.largest(*table[key]) for key in ("sales", "spend"))
    amounts *= plan.is_spending
    likes = {key: units if key.endswith("sales") else amounts for key in headings}
    columns = [Column(heading, "amount", table[key], sum(table[key]), likes[key]) for key, heading in headings.items()]
    cash = Column(money("Added cash so far"), "amount", table["added_cash"], table["added_cash"][-1], amounts)
    return [*columns, cash] if plan.earns else columns


def channel_columns(plan: PlanFigures) -> list[Column]:
    table, money = finance.by_channel(plan), partial(words.in_currency, plan.problem)
    total = sum(table["spend"])
    columns = [
        Column("Channel", "text", [words.channel_label(plan.problem, name) for name in table["channel"]]),
        Column(money("Spend"), "amount", table["spend"], total),
        Column("Share", "share", [x / total if plan.is_spending else math.nan for x in table["spend"]], None),
    ]
    if plan.aims_at_adoption:
        pairs = zip(table["spend"], table["added_sales"], strict=True)
        costs = [spend / added if added > 0 else math.nan for spend, added in pairs]
        columns += [
            Column("Added adopters", "amount", table["added_sales"]),
            Column(money("Cost of each"), "amount", costs),
        ]
    if plan.earns:
        columns.append(Column(money("Added profit"), "amount", table["added_profit"]))
        columns += [
            Column("Return", "return", table["roi"]),
            Column("Marginal return", "return", table["marginal_roi"]),
        ]
    return columns


def segment_columns(plan: PlanFigures) -> list[Column]:
    table, money, size = finance.by_segment(plan), partial(words.in_currency, plan.problem), plan.problem.size

    def mean(key: str) -> float:
        return float(sum(part * value for part, value in zip(table["size"], table[key], strict=True)) / size)

    return [
        Column("Segment", "text", table["segment"]),
        Column("Size", "amount", table["size"], size),
        Column(money("Spend"), "amount", table["spend"], sum(table["spend"])),
        Column(money("Spend per head"), "amount", table["spend_per_head"], mean("spend_per_head")),
        Column("Final adoption", "share", table["adoption"], mean("adoption")),
        Column("In the baseline", "share", table["baseline_adoption"], mean("baseline_adoption")),
    ]


def by_period(plan: PlanFigures) -> Summary:
    starts, ends = period_texts(plan.problem, finance.period_edges(plan))
    columns = [Column("From", "time", starts), Column("To", "time", ends), *period_columns(plan)]
    return Summary(_grid(columns, dense=len(starts) > MOST_ROOMY_ROWS), PERIODS)


def by_channel(plan: PlanFigures) -> Summary:
    return Summary(_grid(channel_columns(plan)), on_channels(plan))


def on_channels(plan: PlanFigures) -> str:
    """What the columns of the table by channel mean."""
    notes, problem = [ADDED_ADOPTERS] * plan.aims_at_adoption + [RETURNS] * plan.earns, plan.problem
    if math.isfinite(problem.horizon):
        notes.append(
            f"All count up to {words.deadline(problem, problem.horizon)}, and not the sales that are lost later."
        )
    return " ".join([*notes, *["They come from a model that overstates adoption."] * (not plan.model.exact)])


def by_segment(plan: PlanFigures) -> Summary:
    return Summary(_grid(segment_columns(plan)), SEGMENTS) if len(plan.problem.rate_map.segments) > 1 else Summary()


def _grid(columns: list[Column], *, dense: bool = False) -> Grid:
    """With a last row of totals, if there are several rows."""
    has_total, cells = len(columns[0].values) > 1, []
    for column in columns:
        show = _shown(column)
        total = "Total" if column is columns[0] else "" if column.total is None else show(column.total)
        cells.append([*map(show, column.values), *[total] * has_total])
    align = "".join("<" if column.kind == "text" else ">" for column in columns)
    return Grid(list(zip(*cells, strict=True)), [x.heading for x in columns], align, dense, has_total)


def _shown(column: Column) -> Callable[[Any], str]:
    if column.kind in ("text", "time"):
        return str
    if column.kind == "amount":
        return partial(words.number, digits=4, like=column.size or 1000)
    sign = "+" if column.kind == "return" else ""
    return lambda value: f"{value:{sign}z,.1%}".replace("+0.0%", "0.0%") if math.isfinite(value) else "n/a"
