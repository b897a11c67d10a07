"""The report on a plan, and its one picture."""

from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from bassopt.files.plans import plan_files
from bassopt.formulations.problem import Graph, RandomGraph
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import method_options, reproduction
from bassopt.solvers.display import plans, words
from bassopt.solvers.display.axes import INK, Draw, finish, time_label
from bassopt.solvers.display.constraints import constraints
from bassopt.solvers.display.courses import span
from bassopt.solvers.display.graphs import draw_network
from bassopt.solvers.display.periods import periods
from bassopt.solvers.display.simulations import draw_band
from bassopt.solvers.display.summary import Block, Summary
from bassopt.solvers.display.verification import FAILED, checks, draw_costate_gap, draw_costates, verdict
from bassopt.solvers.display.words import number, percent
from bassopt.solvers.plan import Plan
from bassopt.solvers.verification import Verification

PRICES = (
    "A shadow price is the change in profit if the bound were one unit higher: "
    "positive where a maximum holds the plan back, negative where a minimum does, and zero where neither binds."
)
COSTATES = (
    "The plan was checked by a second method that shares no equations with the first. One gives the multipliers of a "
    "nonlinear program (NLP), the other Pontryagin's costates, and at an optimum they are the same."
)


def files(
    plan: Plan, verification: Verification | None, title: str, folder: Path | None, sensitivities: Block
) -> dict[str, str | bytes]:
    costates = _costate_charts(plan, verification) if verification else ()
    return {
        "report.html": _report(plan, verification, title, folder, sensitivities),
        "plan.png": png(*plans.charts(plan), *costates, columns=2),
        **plan_files(plan, verification, folder),
    }


def _report(
    plan: Plan, verification: Verification | None, title: str, folder: Path | None, sensitivities: Block
) -> str:
    spend, adoption = plans.charts(plan)
    failure = [FAILED] if verification and not verification.passed else []
    return page(
        f"Promotion plan: {title}",
        Summary(plans.answer(plan), _checked(verification)),
        Section(
            "Spend and adoption",
            Chart(spend, "When to spend, and on which channel."),
            Chart(adoption, "Adoption with the plan and with no promotion."),
            plans.figures(plan),
            plans.channels(plan.course),
        ),
        Section("By period", periods(plan)),
        Section("Constraints and their prices", constraints(plan), PRICES) if plan.constraints else None,
        Section("Uncertainty", plan.risk.summary()) if plan.risk else None,
        Section("Sensitivities", sensitivities),
        _network(plan),
        _verification(plan, verification) if verification else None,
        reproduction(plan.problem, folder, "solve", *method_options(plan.method, plan.backend)),
        headline=_headline(plan),
        warnings=(*failure, *plans.cautions(plan)),
    )


def _headline(plan: Plan) -> dict[str, str]:
    money, each = partial(number, like=plan.profit), words.per_consumer(plan.problem)
    if plan.simulated is None:
        first = {f"Profit{each}": money(plan.profit), "With no promotion": money(plan.baseline)}
        return first | {"Gain": percent(plan.gain, signed=True), "Total spend": money(plan.spent)}
    in_model = "In the model" if plan.upper_bound is None else "Upper bound"
    first = {f"Simulated profit{each}": money(plan.simulated.profit), in_model: money(plan.profit)}
    return first | {"Gain in the model": percent(plan.gain, signed=True), "Total spend": money(plan.spent)}


def _checked(verification: Verification | None) -> str | None:
    if verification is None:
        return "The plan was not verified."
    return "A second method confirms the plan." if verification.passed else None


def _network(plan: Plan) -> Section:
    network, charts = plan.problem.network, []
    if isinstance(network, Graph | RandomGraph):
        charts.append(Chart(partial(draw_network, network=network), "Who influences whom."))
    if plan.simulated is not None:
        charts.append(Chart(partial(_draw_simulated, plan=plan), "The model against simulations of this plan."))
    return Section("The network", plans.model(plan.problem), *charts)


def _draw_simulated(ax: Axes, plan: Plan) -> None:
    assert plan.simulated is not None
    draw_band(ax, plan.simulated)
    ax.plot(plan.simulated.t, plan.adoption(plan.simulated.t), "--", color=INK, label="the model")
    finish(ax, "Simulated adoption", time_label(plan.problem), "share that has adopted", percent=True)


def _verification(plan: Plan, verification: Verification) -> Section:
    captions = ("The NLP's multipliers over the Pontryagin costates.", "How far the two are apart.")
    charts = map(Chart, _costate_charts(plan, verification), captions)
    listed = checks(verification) if verification.passed else None
    return Section("Verification", COSTATES, verdict(verification), *charts, listed)


def _costate_charts(plan: Plan, verification: Verification) -> tuple[Draw, ...]:
    if not len(verification.t):
        return ()
    end = span(plan.course, plan.baseline_course)
    return tuple(
        partial(draw, plan=plan, verification=verification, end=end) for draw in (draw_costates, draw_costate_gap)
    )
