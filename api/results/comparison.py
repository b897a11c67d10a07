"""The result of a comparison, in words and pictures."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from bassopt.booking import has_market
from bassopt.display import words
from bassopt.display.additions import compared_charts
from bassopt.display.axes import Draw, color, dashes, finish_in_time, literal, money_label, panels, shared_clock
from bassopt.display.business import business_charts
from bassopt.display.courses import draw_adoption, span, times
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.display.words import number
from bassopt.formulations.problem import Problem
from bassopt.results import side_by_side
from bassopt.results.answer import per_consumer
from bassopt.results.changes import changes_of
from bassopt.results.losses import LOSES
from bassopt.results.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

GAPS = ("profit_gap", "spend_gap", "costate_gap")
NESTED, LASTING = ("spent_by_channel", "shadow_prices"), ("gain_with_later_sales", "lasting_added_profit")
NOISE = 1e-6
MOST_CHANNELS = 4
SEVERAL_LOSE = (
    f"{LOSES} in each of these: with all later sales counted, it earns less than no promotion. Where it only pulls "
    "sales forward, promotion.until with a longer horizon mends that."
)
BREAKS = "* The plan breaks a constraint there."
UNLIKE = "n/a: the channels, response, cost, unit of time or end of the campaign differ, or a rule there isn't at hand."
OWN_UNLIKE = "Or the plan has a control that the scenario lacks, or no finite profit there."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Readable):
    """A row for each scenario, or for each method on one scenario, and the `plans` by the rows' names.

    A scenario's `elsewhere` gives, for each scenario, the `profit` that its plan earns there, the `loss` against the
    best plan there and the constraints that it `breaks`; or None where its levels mean something else.
    Where the objective there is the `adopters`, it gives those too, and the `adopters_lost`.
    A method's gaps are from the first method that solved the problem.
    """

    rows: tuple[Mapping[str, Any], ...]
    plans: Mapping[str, Plan]

    @property
    def of_methods(self) -> bool:
        return "method" in self.rows[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The plans' warnings, each with the names of those that it concerns, and the comparison's own."""
        losing = sum(plan.loss_warning is not None for plan in self.plans.values())
        whose: dict[str, list[str]] = defaultdict(list)
        for name, plan in self.plans.items():
            for warning in plan.warnings:
                whose[SEVERAL_LOSE if losing > 1 and warning == plan.loss_warning else warning].append(name)
        found = [f"{', '.join(whose[x])}: {x}" for x in sorted(whose, key=lambda x: not x.startswith(LOSES))]
        found += [
            f"{name}: it comes from an export with {changes}, so no other plan was tried in it."
            for name, plan in self.plans.items()
            if (changes := changes_of(plan))
        ]
        found += [
            f"{row['name']}: it was saved without its functions, so neither it nor another plan in it was checked."
            for row in self.rows
            if row.get("verified", True) is None
        ]
        controls = {name: plan.problem.scope.controls for name, plan in self.plans.items()}
        found += [
            f'{row["name"]}: its plan has no control "{control}", so in {name} that stays at its baseline.'
            for row in self.rows
            for name, there in row.get("elsewhere", {}).items()
            for control in controls[name]
            if there and control not in controls[row["name"]]
        ]
        return (*found, *(f"{row['name']}: verification failed." for row in self.rows if row.get("verified") is False))

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `bassopt compare --json` prints them."""
        return {"rows": list(self.rows), "warnings": list(self.warnings)}

    def table(self) -> "DataFrame":
        """The rows as a DataFrame."""
        from pandas import DataFrame

        header, rows = self.cells()
        return DataFrame(rows, columns=header)

    def cells(self) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows of the table, with a column for the profit in each scenario."""
        flat = [
            {key: value for key, value in row.items() if key not in ("elsewhere", *NESTED, *LASTING)}
            | {f"profit in {name}": there and there["profit"] for name, there in row.get("elsewhere", {}).items()}
            | {key: row[key] for key in LASTING if key in row}
            | {f"spent on {name}": spent for name, spent in row.get("spent_by_channel", {}).items()}
            | {f"price of {name}": side_by_side.summed(x) for name, x in row.get("shadow_prices", {}).items()}
            for row in self.rows
        ]
        header = list(dict.fromkeys(key for row in flat for key in row))
        return header, [list(map(row.get, header)) for row in flat]

    def summary(self) -> Summary:
        return Summary(self.answer(), self.figures(), self.crossed())

    def answer(self) -> str:
        if self.of_methods:
            first, *others = self.plans
            gap = max((row.get("profit_gap") or 0 for row in self.rows), default=0)
            agree = f" The others differ from it by at most {words.gap(gap)} in profit, relatively." if others else ""
            plan = self.plans[first]
            each, earns = per_consumer(plan.course), f"earns {words.money(plan.problem, plan.profit)}"
            if plan.problem.objective == "adopters":
                earns = f"reaches {words.adopters(plan.problem, plan.adopters)} adopters"
            return (
                f"{len(self.plans)} of {len(self.rows)} methods solved it. "
                f"By {first}, the best plan {earns}{each}.{agree}"
            )
        aims = {plan.problem.objective for plan in self.plans.values()}
        aim = "adopters" if aims == {"adopters"} else "profit"
        low, high = (extreme(self.plans, key=lambda name: getattr(self.plans[name], aim)) for extreme in (min, max))
        least, most = (_shown(self.plans[name].problem, aim, getattr(self.plans[name], aim)) for name in (low, high))
        each = " per consumer" if all(per_consumer(plan.course) for plan in self.plans.values()) else ""
        what = "number of adopters" if aim == "adopters" else "best profit"
        said = f'The {what}{each} runs from {least} in "{low}" to {most} in "{high}".'
        if aim == "profit" and all(plan.aims_at_adoption for plan in self.plans.values()):
            least, most = (words.money(self.plans[name].problem, self.plans[name].course.cost) for name in (high, low))
            said = f'The least cost{each}, in present value, runs from {least} in "{high}" to {most} in "{low}".'
        losses = [
            (self._loss(name, there), row["name"], name)
            for row in self.rows
            for name, there in row["elsewhere"].items()
            if there and name != row["name"] and not there["breaks"] and self.plans[name].problem.objective == aim
        ]
        if not losses:
            return said
        loss, assumed, true = max(losses)
        if loss <= 0:
            return f"{said} Wherever one scenario's plan is allowed in another, it loses nothing there."
        lost = _shown(self.plans[true].problem, aim, loss, self.plans[true].profit) + " adopters" * (aim == "adopters")
        return f'{said} The costliest mistake is to plan for "{assumed}" when "{true}" is the truth: it loses {lost}.'

    def _loss(self, name: str, there: Mapping[str, Any]) -> float:
        """What a plan loses in the named scenario, or 0 if that is the solver's noise or would print as zero."""
        aim = self.plans[name].problem.objective
        best = getattr(self.plans[name], aim)
        loss = float(best - there[aim])
        return 0.0 if abs(loss) <= NOISE * abs(best) or number(loss, like=best) == number(0, like=best) else loss

    def figures(self) -> Summary:
        return (
            self._methods()
            if self.of_methods
            else side_by_side.figures(self.plans, [row["verified"] for row in self.rows])
        )

    def _methods(self) -> Summary:
        keys = (*GAPS, *["control_gap"] * any("control_gap" in row for row in self.rows))

        def cells(row: Mapping[str, Any]) -> list[str]:
            if "error" in row:
                return ["failed", *[""] * (len(keys) + 2)]
            gaps = ("" if row[gap] is None else words.gap(row[gap]) for gap in keys)
            return [number(row["profit"], 9), *gaps, f"{row['iterations']:,}", f"{row['seconds']:.3f}"]

        profit = words.in_currency(next(iter(self.plans.values())).problem, "Profit")
        header = ("Method", profit, *(key.replace("_", " ").capitalize() for key in keys), "Iterations", "Seconds")
        errors = (f"{row['name']}: {row['error']}" for row in self.rows if "error" in row)
        return Summary(Grid([[row["name"], *cells(row)] for row in self.rows], header), *errors)

    def crossed(self) -> Summary:
        """What each plan would lose in each scenario."""
        if self.of_methods:
            return Summary()
        units = words.shared([plan.problem for plan in self.plans.values()])

        def cell(name: str, there: Mapping[str, Any] | None) -> str:
            if there is None:
                return "n/a"
            plan, change = self.plans[name], -self._loss(name, there)
            if plan.problem.objective == "adopters":
                lost = f"{words.change(None, change, like=plan.problem.size)} adopters"
            else:
                lost = words.change(None if units.currency else plan.problem, change, like=plan.profit)
            return (lost if change else "0") + (" *" if there["breaks"] else "")

        entries = [there for row in self.rows for there in row["elsewhere"].values()]
        rows = [[row["name"], *(cell(*entry) for entry in row["elsewhere"].items())] for row in self.rows]
        is_money = units.currency and any(plan.problem.objective == "profit" for plan in self.plans.values())
        currency = f", in {units.currency}" if is_money else ""
        return Summary(
            f"How far each plan would be from the best one in each column's scenario{currency}:",
            *side_by_side.in_parts(["Plan for", *self.plans], rows),
            BREAKS if any(there and there["breaks"] for there in entries) else None,
            UNLIKE if None in entries else None,
            OWN_UNLIKE if None in entries and any(plan.problem.own_parts for plan in self.plans.values()) else None,
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw every plan's spend and adoption, and any other curves, on the axes `ax` or in a new figure."""
        return panels(ax, *self.charts())

    def charts(self) -> list[Draw]:
        courses = {name: plan.course for name, plan in self.plans.items()}
        end = max(map(span, courses.values()))
        own = compared_charts(courses, end)
        if own and not any(map(has_market, courses.values())):
            return own
        spends: list[Draw] = [
            partial(self._draw_spend, channel=channel, title=title, end=end)
            for channel, title in self._spends().items()
        ]
        return [*spends, partial(draw_adoption, courses=courses, end=end), *business_charts(courses, end), *own]

    def _spends(self) -> dict[str | None, str]:
        """The title of each chart of spend, by its channel: the paper's two, or the total and the largest named."""
        totals: dict[str, float] = defaultdict(float)
        for plan in (plan for plan in self.plans.values() if plan.problem.channels):
            for name, spent in zip(plan.channels, plan.course.spent, strict=True):
                totals[name] += spent / plan.problem.size
        if not totals:
            return {kind: name.capitalize() for kind, name in words.CHANNELS.items()}
        largest = sorted(totals, key=lambda name: -totals[name])[:MOST_CHANNELS]
        among = f" ({{}} of {len(totals)})" if len(totals) > MOST_CHANNELS else ""
        titles: dict[str | None, str] = {None: "Total spend"}
        return titles | {name: f"Spend on {literal(name)}{among.format(k)}" for k, name in enumerate(largest, 1)}

    def _draw_spend(self, ax: "Axes", channel: str | None, title: str, end: float) -> None:
        problems = [plan.problem for plan in self.plans.values()]
        # Markets of different sizes are compared per consumer.
        size = problems[0].size if len({problem.size for problem in problems}) == 1 else 1.0
        for index, (name, plan) in enumerate(self.plans.items()):
            if channel and any(problem.channels for problem in problems) and channel not in plan.channels:
                continue
            t = times(plan.course, min(end, plan.problem.horizon))
            spend = size * plan.course.spend(t) @ plan.problem.rate_map.select([channel] if channel else None)
            ax.plot(t, spend, color=color(index), linestyle=dashes(index), label=literal(name))
        ax.set_xlim(0, end)
        ax.set_ylim(bottom=0)
        per_time = words.per_time(problems[0]) if len({x.time_unit for x in problems}) == 1 else "per unit of time"
        label = f"spend {'per consumer ' if size == 1 else ''}{per_time}"
        finish_in_time(ax, title, shared_clock(problems), money_label(words.shared(problems), label))


def _shown(problem: Problem, aim: str, value: float, like: float | None = None) -> str:
    """A number of adopters, or money."""
    return words.adopters(problem, value) if aim == "adopters" else words.money(problem, value, like=like)
