"""plan.xlsx: a sheet for each table of a plan.

The first sheet, "Plan", is the schedule as programs read it: `plan.table()`, with no total. No other sheet may have the
headings of a schedule, such as "start" and "end" or "from" and "to", or the workbook would hold two.
"""

from collections.abc import Iterator, Mapping, Sequence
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
from bassopt.results.plan import Plan
from bassopt.results.risk import QUANTILES
from bassopt.results.strict import index_text

if TYPE_CHECKING:
    from bassopt.results.verification import Verification

FORMATS = {"share": "0.0%", "return": "+0.0%;-0.0%;0.0%"}
SCHEDULE = "Each period runs from its start up to, but not including, its end. The sheet Finance has the totals."


def plan_xlsx(plan: Plan, verification: "Verification | None" = None) -> bytes:
    sheets = {"Plan": _schedule(plan), "Summary": _summary(plan, verification)}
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
    return xlsx_bytes(sheets, partial(workbook_charts.add_charts, plan=plan))


def _schedule(plan: Plan) -> Sheet:
    columns = booking.columns(plan)
    like = words.largest(*(x for name in plan.channels for x in columns[name]))
    formats = dict.fromkeys(plan.channels, amount_format(like)) | {"adoption": "0.00%"}
    cells = ([Formatted(x, formats[key]) if key in formats else x for x in values] for key, values in columns.items())
    return Sheet(list(columns), list(zip(*cells, strict=True)), comment=SCHEDULE)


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
    alarms, cautions = plan_display.alarms(plan, verification), plan_display.cautions(plan)
    said = [*(("Warning", x) for x in alarms), *(("In short", x) for x in answer(plan).blocks)]
    said += [("Warning", x) for x in cautions]
    about = [
        ("Currency", plan.problem.currency, None),
        ("Objective", plan.problem.objective, None),
        ("Consumers", plan.problem.size, "figures are per consumer" if plan.problem.size == 1 else None),
        ("Model", plan.model.name, None if plan.model.exact else "it overstates adoption, and so these figures"),
        ("Verified", "not checked" if verification is None else "yes" if verification.passed else "NO", None),
        ("Format", FORMAT, None),
    ]
    rows = [*said, *_figures(plan), *(row for row in about if row[1] is not None)]
    return Sheet(("Figure", "Value", "Note"), rows, paragraphs=len(said), is_alarming=bool(alarms))


def _figures(plan: Plan) -> Iterator[tuple[str, Any, str]]:
    problem, money = plan.problem, amount_format(words.largest(plan.spent) or words.largest(plan.profit))
    by = f"by {words.deadline(problem, problem.horizon)}" if problem.horizon < np.inf else "with no horizon"
    present, later, gain = f"present value, {by}", "with all later sales counted", FORMATS["return"]
    cost, counts = plan.cost_per_added_sale, amount_format(problem.size)
    figures: list[tuple[str, float | None, str, str]] = [("Spent", plan.spent, money, "not discounted")]
    if plan.aims_at_adoption:
        figures += [("Adopters", plan.adopters, counts, by)]
        figures += [("Adopters with no promotion", plan.baseline_adopters, counts, by)]
    figures += [
        ("Added profit", plan.added_profit if plan.earns else None, money, present),
        ("Added profit in the end", plan.lasting_added_profit, money, later),
        ("Return", plan.roi, gain, f"added profit over the present value of the spend, {by}"),
        ("Return in the end", plan.lasting_roi, gain, later),
        ("Cost per added sale", cost, amount_format(cost or 0.0), by),
        ("Funding needed", plan.cash_flow.funding if plan.earns else None, money, "the lowest point of added cash"),
        ("Profit", plan.profit, money, present),
        ("Profit, simulated", plan.simulated.profit if plan.simulated else None, money, "the mean of the runs"),
        ("Profit with no promotion", plan.baseline, money, present),
        ("Gain", plan.gain, gain, by),
        ("Gain in the end", plan.gain_with_later_sales, gain, later),
    ]
    for name, value, form, note in figures:
        if value is not None and np.isfinite(value):
            yield name, Formatted(value, form), note
        if name == "Funding needed" and value is not None:
            when = "none" if plan.payback is None else booking.moments(problem, np.array([plan.payback]))[0]
            when = when.date() if hasattr(when, "date") else when
            yield "Payback", when, "added cash stays at or above 0 from then up to the horizon"


def _constraints(plan: Plan) -> Sheet:
    problem, rows = plan.problem, list[list[Any]]()
    rules, limits = {rule.name: rule for rule in problem.rules}, {limit.name: limit for limit in problem.limits}
    for name, result in plan.constraints.items():
        bounds = [rules[name].min, rules[name].max] if name in rules else [None, None]
        meaning = price_in_words(problem, name, rules.get(name), result)
        rest = [result.unit, result.chance, " ".join(filter(None, [meaning, result.note])) or None]
        entries: list[tuple[str, Any, bool | None, Any]] = [(name, result.value, result.binding, result.shadow_price)]
        if isinstance(result.value, Mapping):
            prices, binding = (
                result.shadow_price or {},
                dict(enumerate(x.binding for x in (result.parts or {}).values())),
            )
            entries = [(f"{name}[{index_text(k)}]", x, binding.get(k), prices.get(k)) for k, x in result.value.items()]
        for label, value, binds, price in entries:
            when = _window(problem, limits[label].window) if label in limits else None
            rows.append(
                [
                    label,
                    value,
                    {True: "yes", False: "no", None: None}[binds],
                    price,
                    *rest[:1],
                    *bounds,
                    when,
                    *rest[1:],
                ]
            )
    header = ("Constraint", "Value", "Binding", "Shadow price", "Unit", "Least", "Most", "When", "Chance met", "Note")
    for row in rows:
        row[-2] = Formatted(row[-2], "0%")
    return Sheet(header, rows, notes=() if rows else ("The plan has no constraints.",))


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
