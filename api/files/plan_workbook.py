"""plan.xlsx: a sheet for each table of a plan.

Programs read three of them. "Plan", which is first and active, is `plan.table()` with no total. "Summary" has two
columns, whose labels never change. "Constraints" gains columns only on the right. No other sheet may have the headings
of a schedule, such as "start" and "end" or "from" and "to", or the workbook would hold two.
"""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt import booking
from bassopt.display import words
from bassopt.display.assumptions import assumptions
from bassopt.display.periods import period_bounds
from bassopt.display.prices import price_in_words
from bassopt.files import workbook_charts
from bassopt.files.scenario import FORMAT
from bassopt.files.seeds import seed_columns
from bassopt.files.sheets import Formatted, Sheet, amount_format, xlsx_bytes
from bassopt.formulations.problem import Problem
from bassopt.results import finance, finance_display, plan_display
from bassopt.results.answer import answer
from bassopt.results.finance_display import Column
from bassopt.results.losses import LOSES
from bassopt.results.plan import Plan
from bassopt.results.risk import QUANTILES
from bassopt.results.strict import index_text
from bassopt.solvers.prices import ConstraintResult

if TYPE_CHECKING:
    from bassopt.results.verification import Verification

FORMATS = {"share": "0.0%", "return": "+0.0%;-0.0%;0.0%"}
SCHEDULE = "Each period runs from its start up to, but not including, its end. The sheet Finance has the totals."
FIGURES = (
    "Profits are present values up to the horizon, and what is spent is not discounted. A figure in the end counts all "
    "later sales too. A return is the added profit over the present value of the spend. From the payback on, added "
    "cash stays at or above 0, and the funding needed is its lowest point."
)


def plan_xlsx(plan: Plan, verification: "Verification | None" = None) -> bytes:
    notice = _notice(plan, verification)
    sheets = {"Plan": _schedule(plan, notice), "Summary": _summary(plan, verification)}
    if booking.has_market(plan.course):
        starts, ends = period_bounds(plan.problem, finance.period_edges(plan))
        first, last = ("From time", "To time") if isinstance(starts[0], float) else ("First day", "Last day")
        times = Column(first, "text", starts), Column(last, "text", ["no end" if x is None else x for x in ends])
        sheets["Finance"] = _sheet([*times, *finance_display.period_columns(plan)], finance_display.PERIODS)
        sheets["Channels"] = _sheet(finance_display.channel_columns(plan), finance_display.on_channels(plan))
        sheets["Segments"] = _sheet(finance_display.segment_columns(plan), finance_display.SEGMENTS)
    if plan.seeding and plan.seeds:
        seeds = seed_columns(plan.seeding, plan.problem.graph)
        sheets["Seeds"] = Sheet(list(seeds), list(zip(*seeds.values(), strict=True)))
    sheets |= {"Constraints": _constraints(plan), "Risk": _risk(plan), "Assumptions": _assumptions(plan.problem)}
    return xlsx_bytes(sheets, partial(workbook_charts.add_charts, plan=plan, notice=notice))


def _notice(plan: Plan, verification: "Verification | None") -> str | None:
    """What sends a reader on from the first sheet, whose cells have no room for a warning."""
    if verification and not verification.passed:
        return "Verification failed: see the sheet Summary"
    if plan.loss_warning:
        return f"{LOSES}: see the sheet Summary"
    return f"{words.count(len(plan.warnings), 'warning')}: see the sheet Summary" if plan.warnings else None


def _schedule(plan: Plan, notice: str | None) -> Sheet:
    columns = booking.columns(plan)
    like = words.largest(*(x for name in plan.channels for x in columns[name]))
    formats = dict.fromkeys(plan.channels, amount_format(like)) | {"adoption": "0.00%"}
    cells = ([Formatted(x, formats[key]) if key in formats else x for x in values] for key, values in columns.items())
    return Sheet(list(columns), list(zip(*cells, strict=True)), comment=SCHEDULE, notice=notice)


def _sheet(columns: Sequence[Column], note: str) -> Sheet:
    has_total = len(columns[0].values) > 1

    def cells(column: Column) -> list[Any]:
        values = [*column.values, *["Total" if column is columns[0] else column.total] * has_total]
        if column.kind == "text":
            return values
        form = FORMATS.get(column.kind) or amount_format(column.size)
        return [Formatted(value, form) for value in values]

    rows = list(zip(*map(cells, columns), strict=True))
    return Sheet([column.heading for column in columns], rows, has_total=has_total, notes=(note,))


def _summary(plan: Plan, verification: "Verification | None") -> Sheet:
    problem, alarms = plan.problem, plan_display.alarms(plan, verification)
    warnings = [("warning", x) for x in (*alarms, *plan.stored_warnings)]
    about = {
        "horizon": _moment(problem, problem.horizon, words.deadline) if problem.horizon < np.inf else "none",
        "objective": None if problem.objective == "profit" else problem.objective,
        "currency": problem.currency,
        "consumers": problem.size,
        "model": plan.model.name,
        "verified": "not checked" if verification is None else "yes" if verification.passed else "NO",
        "note": FIGURES + " The model overstates adoption, and so these figures." * (not plan.model.exact),
        "format": FORMAT,
    }
    rows = [*warnings[: len(alarms)], ("in short", answer(plan).blocks[0]), *warnings[len(alarms) :], *_figures(plan)]
    rows += [row for row in about.items() if row[1] is not None]
    return Sheet(("figure", "value"), rows, is_list=True, is_alarming=bool(alarms))


def _moment(problem: Problem, t: float, as_text: Callable[[Problem, float], str]) -> datetime.date | float:
    """A time or, where the problem has a start, the day that the report gives for it."""
    with suppress(ValueError):
        return datetime.date.fromisoformat(as_text(problem, t))
    return t


def _figures(plan: Plan) -> Iterator[tuple[str, Any]]:
    problem, money = plan.problem, amount_format(words.largest(plan.spent) or words.largest(plan.profit))
    gain, counts, cost = FORMATS["return"], amount_format(problem.size), plan.cost_per_added_sale
    yield "spent", Formatted(plan.spent, money)
    if plan.aims_at_adoption:
        yield "adopters", Formatted(plan.adopters, counts)
        yield "adopters with no promotion", Formatted(plan.baseline_adopters, counts)
    if plan.earns:
        yield "added profit", Formatted(plan.added_profit, money)
        yield "added profit in the end", Formatted(plan.lasting_added_profit, money)
        yield "return", Formatted(plan.roi, gain)
        yield "return in the end", Formatted(plan.lasting_roi, gain)
        yield "payback", "none" if plan.payback is None else _moment(problem, plan.payback, words.moment)
        yield "funding needed", Formatted(plan.cash_flow.funding, money)
    yield "cost per added sale", Formatted(cost, amount_format(cost or 0.0))
    yield "profit", Formatted(plan.profit, money)
    if plan.simulated:
        yield "profit in simulation", Formatted(plan.simulated.profit, money)
    yield "profit with no promotion", Formatted(plan.baseline, money)
    yield "gain", Formatted(plan.gain, gain)
    yield "gain in the end", Formatted(plan.gain_with_later_sales, gain)


def _constraints(plan: Plan) -> Sheet:
    problem, rows = plan.problem, list[list[Any]]()
    rules, limits = {rule.name: rule for rule in problem.rules}, {limit.name: limit for limit in problem.limits}
    for name, result in plan.constraints.items():
        bounds = [rules[name].min, rules[name].max] if name in rules else [None, None]
        chance, meaning = Formatted(result.chance, "0%"), price_in_words(problem, name, rules.get(name), result)
        for label, *figures in _entries(name, result):
            when = _window(problem, limits[label].window) if label in limits else None
            rows.append([label, *figures, result.unit, result.note, *bounds, when, chance, meaning or None])
    header = ("constraint", "value", "binding", "shadow price", "unit", "note", "min", "max", "when", "chance met")
    return Sheet((*header, "in words"), rows, comment=None if rows else "The plan has no constraints.")


def _entries(name: str, result: ConstraintResult) -> list[tuple[str, Any, bool | None, Any]]:
    """The label, the value, whether it binds and the price: of a constraint, or of each of its windows or indices."""
    if not isinstance(result.value, Mapping):
        return [(name, result.value, result.binding, result.shadow_price)]
    prices, binding = result.shadow_price or {}, dict(enumerate(x.binding for x in (result.parts or {}).values()))
    return [(f"{name}[{index_text(k)}]", value, binding.get(k), prices.get(k)) for k, value in result.value.items()]


def _window(problem: Problem, window: tuple[float, float]) -> str:
    if window[0] == window[1]:
        return f"by {words.deadline(problem, window[0])}"
    return f"{words.moment(problem, window[0])} {words.onwards(problem, window[1])}"


def _risk(plan: Plan) -> Sheet:
    problem, risk, runs, rows, notes = plan.problem, plan.risk, plan.simulated, list[list[Any]](), list[str]()
    money = amount_format(words.largest(plan.profit, plan.spent))

    def row(name: str, form: str, *values: float) -> list[Any]:
        return [name, *(Formatted(float(value), form) for value in values)]

    if risk is not None:
        samples = [("Profit", risk.profits), ("Added profit", risk.profits - risk.baselines)]
        for name, values in samples:
            heading = words.in_currency(problem, f"{name} over the draws")
            rows.append(row(heading, money, values.mean(), *np.quantile(values, QUANTILES)))
        notes += [block for block in risk.summary(problem).blocks if isinstance(block, str)]
    if runs is not None:
        rows.append(
            row(words.in_currency(problem, "Profit over the runs"), money, runs.profit, *runs.quantiles.values())
        )
        finals = (curve[-1] for curve in (runs.adoption, *runs.bands.values()))
        rows.append(row("Final adoption over the runs", FORMATS["share"], *finals))
        notes.append(f"The plan was simulated in {runs.runs:,} runs of the network.")
    header = ("Figure", "Mean", *("Median" if level == 0.5 else f"{level:.0%} lie below" for level in QUANTILES))
    return Sheet(header, rows, notes=notes or ("The plan takes its assumptions as certain. For a range, give draws.",))


def _assumptions(problem: Problem) -> Sheet:
    listed = assumptions(problem)
    spread = ("5% of draws lie below", "95% lie below") if any(x.spread for x in listed) else ()
    rows = [[x.meaning, x.value, x.source, x.key, *(x.spread or ())] for x in listed]
    return Sheet(
        ("Assumption", "Value", "Source", "Key", *spread), rows, notes=(f"Rates are {words.per_time(problem)}.",)
    )
