"""A plan in words and pictures, for someone who has to decide on it."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from bassopt.booking import has_market
from bassopt.display import words
from bassopt.display.additions import own_charts, ranges
from bassopt.display.axes import Draw, panels
from bassopt.display.business import business_charts, business_ranges
from bassopt.display.constraints import constraints, naive_breaks
from bassopt.display.courses import draw_adoption, draw_spend, span
from bassopt.display.seeds import seeds_summary
from bassopt.display.summary import Block, Grid, Summary, figure_grid, warned
from bassopt.display.verification import FAILED, verdict
from bassopt.display.words import number, percent
from bassopt.formulations.problem import Graph, Problem
from bassopt.formulations.problem.model import is_on_runs, model_of
from bassopt.results.answer import answer, per_consumer
from bassopt.results.key_figures import key_figures
from bassopt.results.plan_figures import PlanFigures
from bassopt.solvers.course import Course

if TYPE_CHECKING:
    from bassopt.solvers.verification.result import VerificationResult


def text(plan: PlanFigures) -> str:
    return str(summary(plan))


def html(plan: PlanFigures) -> str:
    return summary(plan).html()


def summary(plan: PlanFigures, verification: "VerificationResult | None" = None) -> Summary:
    """What decides on the plan, with every warning, and then its `sections`."""
    decision = Summary(warned(Summary(), alarms(plan, verification)), answer(plan), figure_grid(key_figures(plan)))
    return Summary(warned(decision, cautions(plan)), *sections(plan), verdict(verification) if verification else None)


def sections(plan: PlanFigures) -> list[Block]:
    """The rest of the summary, in order. One that is None or empty is left out."""
    return [
        plan.actuals.summary(plan.refit) if plan.actuals else None,
        seeds_summary(plan.seeding, plan.problem),
        figures(plan, brief=True),
        channels(plan.course) if has_market(plan.course) else None,
        business_ranges(plan.course, plan.end),
        ranges(plan.course, plan.end),
        constraints(plan),
        plan.risk.summary(plan.problem) if plan.risk and not _has_range(plan) else None,
        plan.risk.point_estimate(plan.problem) if plan.risk and _has_range(plan) else None,
        model(plan.problem, has_market(plan.course)),
    ]


def _has_range(plan: PlanFigures) -> bool:
    """Whether the key figures give the range of the added profit over any draws."""
    return has_market(plan.course) and not plan.aims_at_adoption


def alarms(plan: PlanFigures, verification: "VerificationResult | None") -> tuple[str, ...]:
    """The warnings that come before anything else."""
    return tuple(filter(None, [plan.loss_warning, FAILED if verification and not verification.passed else None]))


def cautions(plan: PlanFigures) -> tuple[str, ...]:
    """The plan's other warnings, less the one that its answer gives already."""
    return tuple(warning for warning in plan.stored_warnings if "more than one local optimum" not in warning)


def plot(plan: PlanFigures, ax: Any = None) -> Any:
    return panels(ax, *charts(plan))


def charts(plan: PlanFigures) -> list[Draw]:
    end = span(plan.course, plan.baseline_course)
    further = *business_charts({"": plan.course}, end), *own_charts(plan.course, end)
    return [*(_market(plan) if has_market(plan.course) or not further else ()), *further]


def _market(plan: PlanFigures) -> list[Draw]:
    end = span(plan.course, plan.baseline_course)
    return [
        partial(draw_spend, course=plan.course, end=end),
        partial(draw_adoption, courses={"with the plan": plan.course}, end=end, baseline=plan.baseline_course),
    ]


def figures(plan: PlanFigures, *, brief: bool = False) -> Summary:
    """Those behind the key figures. If `brief`, without those that the `answer` gives."""
    problem, idle, rows = plan.problem, plan.baseline_course, list[tuple[str, str, str]]()
    if problem.objective == "adopters" and not brief:
        without = f"{words.adopters(problem, plan.baseline_adopters)} with {words.baseline(problem)}"
        rows.append(("Adopters", words.adopters(problem, plan.adopters), without))
    is_about_money = plan.earns or not plan.aims_at_adoption
    if is_about_money:
        rows += [*([] if brief and not plan.aims_at_adoption else _profits(plan)), *_ignoring_network(plan)]
    if plan.marginals is not None and plan.marginals.objective is not None:
        rows.append(("Your objective", number(plan.marginals.objective), "optimized in place of profit"))
    if has_market(plan.course) and math.isfinite(problem.horizon):
        by, otherwise = words.deadline(problem, problem.horizon), "with no promotion"
        otherwise = "in the baseline" if problem.scope.controls else otherwise
        beside = f"{percent(idle.adoption(problem.horizon).sum())} {otherwise}" if idle else ""
        rows.append((f"Adoption by {by}", percent(plan.course.adoption(problem.horizon).sum()), beside))
        if (cost := plan.cost_per_added_sale) is not None and not plan.aims_at_adoption:
            rows.append(("Cost per added sale", words.money(problem, cost, 4), f"for the sales added by {by}"))
    return Summary(Grid(rows, align="<><"), naive_breaks(plan, plan.ignoring_network) if is_about_money else None)


def _profits(plan: PlanFigures) -> list[tuple[str, str, str]]:
    problem, simulated, rows = plan.problem, plan.simulated, []
    money = partial(words.money, problem, like=words.largest(plan.profit, plan.baseline))
    if simulated is not None and not is_on_runs(problem):
        runs = f"± {number(simulated.standard_error, 2)}, from {simulated.runs:,} runs"
        rows.append(("Profit, simulated", money(simulated.profit), runs))
    name = "Profit" if simulated is None or is_on_runs(problem) else "Profit in the model"
    seeded = " with these seeds" * bool(plan.seeds)
    bound, after = "" if plan.upper_bound is None else f"; an upper bound, since no schedule earns more{seeded}", []
    if simulated is not None and is_on_runs(problem):
        bound = f"; ± {number(simulated.standard_error, 2)}, from {simulated.runs:,} fresh runs"
        if plan.upper_bound is not None:
            after.append(
                ("Upper bound", money(plan.upper_bound), f"by message passing{seeded}, which overstates adoption")
            )
    nothing = "the baseline earns nothing" if problem.own_parts else "nothing is earned without promotion"
    return [
        *rows,
        (name, money(plan.profit), f"present value{per_consumer(plan.course)}{bound}"),
        *after,
        ("Baseline", money(plan.baseline), f"the profit with {words.baseline(problem)}"),
        ("Gain", percent(plan.gain, signed=True), "" if plan.baseline else nothing),
    ]


def _ignoring_network(plan: PlanFigures) -> list[tuple[str, str, str]]:
    if (naive := plan.ignoring_network) is None:
        return []
    breaks = "; it breaks a constraint *" if naive_breaks(plan, naive) else ""
    profit = words.money(plan.problem, naive.profit, like=words.largest(plan.profit, plan.baseline))
    return [("A plan that ignores the network", profit, f"± {number(naive.standard_error, 2)}, simulated{breaks}")]


def channels(course: Course) -> Grid:
    """The spend on each channel, with its peak."""
    problem, t = course.problem, course.sample((0.0, course.end), 40)
    rates, rows = problem.size * course.spend(t), []
    for name, total, rate in zip(problem.rate_map.channels, course.spent, rates.T, strict=True):
        # The first time at the peak, where a cap or a period holds it for a while.
        at = t[(rate >= (1 - 1e-6) * rate.max()).argmax()]
        when = words.moment(problem, at if at > 1e-6 * t[-1] else 0.0) if rate.max() > 1e-9 * rates.max() else ""
        peak = number(rate.max(), 4, like=rates.max())
        rows.append((words.channel_label(problem, name), number(total, like=course.spent.max()), peak, when))
    amounts = (words.in_currency(problem, heading) for heading in ("Spend", f"Peak {words.per_time(problem)}"))
    rows = [rows[c] for c in words.in_order(problem, problem.rate_map.channels)]
    return Grid(rows, ("Channel", *amounts, "At"), "<>><")


def model(problem: Problem, with_market: bool = True) -> str:
    """Which equations stand for the network, and how a graph was read."""
    if not with_market:
        return f"Model: your own ({words.count(len(problem.own_states), 'state')}), with no market."
    used, network = model_of(problem), problem.network
    nodes = f" of {words.count(used.nodes, 'node')}" if used.nodes and not isinstance(network, Graph) else ""
    quality = "" if "exact" in used.name else "; exact" if used.exact else "; it overstates adoption around cycles"
    said = f"Model: {used.name}{nodes} ({words.count(used.states, 'state')}{quality})."
    said = "Model: exact runs of the process, with no equations." if is_on_runs(problem) else said
    return f"{said} Graph: {network.reading}." if isinstance(network, Graph) else said
