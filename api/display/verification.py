"""Whether a plan verified, and the two sets of costates that the verdict rests on."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bassopt.display import words
from bassopt.display.axes import GREY, color, finish, literal, money_label, time_label
from bassopt.display.summary import Grid, Summary
from bassopt.formulations.arrays import Array
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.result import BY_RUNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bassopt.solvers.verification.result import VerificationResult

MOST_COSTATES = 4
MARKERS = 25
FAILED = "verification failed, so don't rely on this plan."


class Source(NamedTuple):
    """Where a set of costates came from, for a legend and for a sentence."""

    label: str
    meaning: str


MULTIPLIERS = Source("NLP multipliers", "IPOPT's own multipliers")
ADJOINT = Source(
    "network's adjoint",
    "the adjoint of the network's collocation equations, driven by IPOPT's solution of a small NLP that it corrected",
)
COLLOCATION = Source("collocation", "the costates of the collocation equations")
PONTRYAGIN = Source("Pontryagin", "Pontryagin's costates")
OWN = Source("the plan's", "the plan's own costates, by Pontryagin's method")
REPLAY = Source("replay", "those of a second integration of the same equations")


def costate_sources(plan: Solution, verification: "VerificationResult") -> tuple[Source, Source]:
    """What the dots and the lines of `draw_costates` are."""
    if plan.method != "collocation":
        is_searched = any(check.name == "search: costates" for check in verification.checks)
        return (COLLOCATION, PONTRYAGIN) if is_searched else (REPLAY, OWN)
    if plan.solver is None or not plan.solver.iterations:
        return COLLOCATION, PONTRYAGIN
    return MULTIPLIERS if plan.solver.form == "full" else ADJOINT, PONTRYAGIN


def verdict(verification: "VerificationResult", *, brief: bool = False) -> Summary:
    """If the plan verified: how and, unless `brief`, the `grounds`. Otherwise each check too."""
    if not verification.passed:
        failed = words.listed([check.name for check in verification.checks if not check.passed])
        return Summary(f"NOT VERIFIED. These checks failed: {failed}. {_notes(verification)}", checks(verification))
    searched = any(check.name.startswith("search") for check in verification.checks)
    how = verification.method if searched else "a replay of Pontryagin's equations"
    how = "fresh runs, within their noise" if verification.method == BY_RUNS else how
    if verification.spend_gap is None:
        how = "a replay of its figures alone"
    return Summary(f"Verified by {how}." if brief else f"Verified by {how}. {grounds(verification)}")


def grounds(verification: "VerificationResult") -> str:
    gaps = {"profit": verification.profit_gap, "spend": verification.spend_gap, "costates": verification.costate_gap}
    measured = ", ".join(f"{name} {words.gap(gap)}" for name, gap in gaps.items() if gap is not None)
    return f"Relative gaps: {measured}. {_notes(verification)}".strip()


def _notes(verification: "VerificationResult") -> str:
    return " ".join(f"{note[0].upper()}{note[1:].rstrip('.')}." for note in verification.notes)


def checks(verification: "VerificationResult") -> Grid:
    rows = [
        (check.name, f"{check.gap:.1e}", f"{check.tolerance:.0e}", "passed" if check.passed else "FAILED")
        for check in verification.checks
    ]
    return Grid(rows, ("Check", "Gap", "Tolerance", "Result"), "<>><")


def draw_costates(ax: "Axes", plan: Solution, verification: "VerificationResult", end: float) -> None:
    """One set of costates as dots on the other, for the states whose costates are largest."""
    t, multipliers, costates = _samples(plan, verification, end)
    dots, shown = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], MARKERS))), _largest(costates)
    for index, state in enumerate(shown):
        name = literal(verification.state_names[state]) if plan.model.states > 1 else None
        ax.plot(t, costates[:, state], color=color(index), label=name)
        ax.plot(t[dots], multipliers[dots, state], "o", color=color(index), markersize=4, markerfacecolor="white")
    key = GREY if plan.model.states > 1 else color(0)
    of_dots, of_lines = costate_sources(plan, verification)
    ax.plot([], [], color=key, label=of_lines.label)
    ax.plot([], [], "o", color=key, markersize=4, markerfacecolor="white", label=of_dots.label)
    ax.set_xlim(0, end)
    some = f": {len(shown)} of {plan.model.states:,}" if len(shown) < plan.model.states else ""
    of_profit = plan.problem.objective == "profit"
    unit = money_label(plan.problem, "present value per consumer") if of_profit else "adopters per consumer"
    finish(ax, f"Costates{some}", time_label(plan.problem), unit)


def draw_costate_gap(ax: "Axes", plan: Solution, verification: "VerificationResult", end: float) -> None:
    t, multipliers, costates = _samples(plan, verification, end)
    gap = np.abs(multipliers - costates).max(axis=1) / (np.abs(verification.costates).max() or 1)
    ax.semilogy(t, np.maximum(gap, np.finfo(float).eps), color=color(3), linewidth=1)
    ax.set_xlim(0, end)
    finish(ax, "Their difference", time_label(plan.problem), "relative to the largest costate")


def _samples(plan: Solution, verification: "VerificationResult", end: float) -> tuple[Array, Array, Array]:
    """The times up to `end`, with the values for the dots and then those for the lines."""
    shown = slice(np.searchsorted(verification.t, end) + 1)
    own, other = verification.plan_costates[shown], verification.costates[shown]
    return (verification.t[shown], own, other) if plan.method == "collocation" else (verification.t[shown], other, own)


def _largest(costates: Array) -> list[int]:
    """The states with the largest costates. Among many, one whose line would hide behind another's is passed over."""
    sizes, chosen = np.abs(costates).max(axis=0), list[int]()
    apart = 0.03 * sizes.max() if len(sizes) > MOST_COSTATES else -1.0
    for state in np.argsort(-sizes, kind="stable").tolist():
        if all(np.abs(costates[:, state] - costates[:, other]).max() > apart for other in chosen):
            chosen.append(state)
        if len(chosen) == MOST_COSTATES:
            break
    return sorted(chosen)
