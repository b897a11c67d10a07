"""The report on a plan, and its one picture."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from bassopt.booking import business_curves, has_market, own_parts_shown
from bassopt.display import words
from bassopt.display.additions import own_charts, ranges
from bassopt.display.assumptions import assumptions_grid
from bassopt.display.axes import INK, finish_in_time
from bassopt.display.business import TITLES, business_charts, business_ranges
from bassopt.display.constraints import constraints
from bassopt.display.courses import span
from bassopt.display.graphs import draw_network
from bassopt.display.periods import periods
from bassopt.display.responses import MOST_CHARTS, response_charts
from bassopt.display.simulations import draw_band
from bassopt.display.summary import Block, Summary
from bassopt.display.titles import subject_of, title_of
from bassopt.display.verification import checks, costate_sources, draw_costate_gap, draw_costates, grounds, verdict
from bassopt.files.actuals_template import template_files
from bassopt.files.plans import plan_files
from bassopt.formulations.problem import Graph, RandomGraph
from bassopt.formulations.problem.model import is_on_runs
from bassopt.reports.actuals import actuals_section
from bassopt.reports.frontier import frontier
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import made_in_python, method_options, reproduction
from bassopt.reports.seeds import seeds_section
from bassopt.results import finance_charts, finance_display, plan_display
from bassopt.results.answer import answer
from bassopt.results.changes import changes_of
from bassopt.results.key_figures import key_figures
from bassopt.results.plan import Plan
from bassopt.results.verification import Verification
from bassopt.solvers.verification.result import BY_RUNS

RESPONSES = "Each curve shows how far steady spend raises a rate of adoption. The plan uses its thick part."
PAST_SPEND = " A grey band is the range of past spend, beyond which the curve is a guess."
OWN_COLUMNS = "A control is shown as its mean over the period, and a state as its value at the end."
COSTATES = (
    "A costate is what one more unit of a state would add to the remaining {}. Collocation finds the costates as "
    "multipliers of a nonlinear program (NLP), and Pontryagin's method from equations of its own. At an optimum the "
    "two agree."
)


def files(
    plan: Plan,
    verification: Verification | None,
    title: str,
    folder: Path | None,
    sensitivities: Block,
    steering: Sequence[str] = (),
    *,
    heading: str | None = None,
) -> dict[str, str | bytes]:
    """The `title` names the scenario. It goes under a heading that says what is planned, unless one is given."""
    end = span(plan.course, plan.baseline_course)
    charts = [*(x.draw for x in _charts(plan)), *business_charts({"": plan.course}, end), *own_charts(plan.course, end)]
    return {
        "report.html": _report(plan, verification, title, folder, sensitivities, steering, heading),
        "plan.png": png(*charts or plan_display.charts(plan), columns=2),
        **plan_files(plan, verification, folder),
        **template_files(plan, folder),
    }


def _report(
    plan: Plan,
    verification: Verification | None,
    title: str,
    folder: Path | None,
    sensitivities: Block,
    steering: Sequence[str],
    heading: str | None,
) -> str:
    return page(
        heading or title_of(plan.problem),
        Summary(answer(plan), _checked(verification)),
        *_sections(plan, sensitivities),
        _verification(plan, verification) if verification else None,
        _reproduction(plan, folder, steering),
        subject="" if heading else subject_of(title),
        headline=key_figures(plan),
        warnings=plan_display.alarms(plan, verification),
        cautions=plan_display.cautions(plan),
    )


def _sections(plan: Plan, sensitivities: Block) -> list[Section | None]:
    """What lies between the first screen and the verdict, in order. One that is None or empty is left out."""
    return [
        actuals_section(plan),
        _outlook(plan),
        seeds_section(plan),
        Section("The schedule", periods(plan), OWN_COLUMNS if own_parts_shown(plan.problem) else None),
        Section("Finance", finance_display.by_period(plan)) if has_market(plan.course) else None,
        _channels(plan) if has_market(plan.course) else None,
        Section("Segments", finance_display.by_segment(plan)),
        _business(plan),
        _own_parts(plan),
        Section("Constraints and their prices", constraints(plan, whole=True), frontier(plan)),
        Section("Uncertainty", plan.risk.summary(plan.problem)) if plan.risk else None,
        Section("Sensitivities", sensitivities),
        Section("Assumptions", assumptions_grid(plan.problem)),
        _network(plan) if has_market(plan.course) else None,
    ]


def _outlook(plan: Plan) -> Section:
    if not has_market(plan.course):
        return Section("Profit", plan_display.figures(plan))
    return Section("What the plan does", *_charts(plan), plan_display.figures(plan))


def _charts(plan: Plan) -> list[Chart]:
    if not has_market(plan.course):
        return []
    baseline = words.baseline(plan.problem)
    captions = {
        finance_charts.draw_sales: f"Sales with the plan and with {baseline}.",
        finance_charts.draw_amounts: "The amounts in the schedule below.",
        finance_charts.draw_added_cash: "Added revenue less spend, not discounted.",
        finance_charts.draw_adopters: f"Adoption with the plan and with {baseline}.",
    }
    if not (plan.earns and plan.cash_flow.is_material):
        del captions[finance_charts.draw_added_cash]
    return [Chart(partial(draw, plan=plan), caption) for draw, caption in captions.items()]


def _channels(plan: Plan) -> Section:
    charts = response_charts(plan)
    some = f" These are the {len(charts)} channels with the most spend." if len(charts) == MOST_CHARTS else ""
    past = PAST_SPEND if plan.problem.fit and plan.problem.fit.greatest_spend else ""
    table = finance_display.by_channel(plan) if plan.is_spending or plan.seeds else None
    return Section("Channels", table, RESPONSES + past + some if charts else None, *map(Chart, charts))


def _business(plan: Plan) -> Section:
    charts = business_charts({"": plan.course}, span(plan.course, plan.baseline_course))
    names = list(business_curves(plan.course, np.zeros(1)))
    heading = words.listed([TITLES[name].lower() for name in names]).capitalize()
    return Section(heading, *map(Chart, charts), business_ranges(plan.course, plan.end))


def _own_parts(plan: Plan) -> Section:
    charts = own_charts(plan.course, span(plan.course, plan.baseline_course))
    return Section("Your controls and states", *map(Chart, charts), ranges(plan.course, plan.end))


def _reproduction(plan: Plan, folder: Path | None, steering: Sequence[str]) -> Section:
    if changes := changes_of(plan):
        return made_in_python(plan.problem, folder, f"from an export of this scenario with {changes}")
    return reproduction(plan.problem, folder, "solve", *method_options(plan.method, plan.backend), *steering)


def _checked(verification: Verification | None) -> str | None:
    if verification is None:
        return "The plan was not verified."
    if verification.passed and verification.spend_gap is None:
        return "A replay confirms the plan's figures, but not that it is the best."
    if verification.passed and verification.method == BY_RUNS:
        return "Fresh runs confirm the plan's figures, and find no better schedule near it."
    return "A second method confirms the calculation." if verification.passed else None


def _network(plan: Plan) -> Section:
    network, charts = plan.problem.network, []
    if isinstance(network, Graph | RandomGraph):
        charts.append(Chart(partial(draw_network, network=network), "The ties along which word of mouth spreads."))
    if plan.simulated is not None:
        caption = (
            "How runs of this plan vary." if is_on_runs(plan.problem) else "The model against simulations of this plan."
        )
        charts.append(Chart(partial(_draw_simulated, plan=plan), caption))
    return Section("The network", plan_display.model(plan.problem), *charts)


def _draw_simulated(ax: Axes, plan: Plan) -> None:
    assert plan.simulated is not None
    draw_band(ax, plan.simulated)
    if not is_on_runs(plan.problem):
        ax.plot(plan.simulated.t, plan.adoption(plan.simulated.t), "--", color=INK, label="the model")
    ax.set_xlim(0, plan.simulated.t[-1])
    finish_in_time(ax, "Simulated adoption", plan.problem, "share that has adopted", percent=True)


def _verification(plan: Plan, verification: Verification) -> Section:
    # A failure has its grounds and its checks in the verdict.
    found, listed = (grounds(verification), checks(verification)) if verification.passed else (None, None)
    if is_on_runs(plan.problem):
        details = Section("Each check", found, listed)
    else:
        details = Section("The costates and each check", found, *_costates(plan, verification), listed)
    return Section("Verification", verdict(verification, brief=True), details)


def _costates(plan: Plan, verification: Verification) -> list[str | Chart]:
    if not len(verification.t):
        return []
    dots, lines = costate_sources(plan, verification)
    end = span(plan.course, plan.baseline_course)
    return [
        COSTATES.format(plan.problem.objective),
        Chart(
            partial(draw_costates, plan=plan, verification=verification, end=end),
            f"The dots are {dots.meaning}. The lines are {lines.meaning}.",
        ),
        Chart(partial(draw_costate_gap, plan=plan, verification=verification, end=end), "How far the two are apart."),
    ]
