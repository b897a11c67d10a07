"""A simulation in words and in charts."""

from functools import partial
from typing import TYPE_CHECKING

from bassopt.display import words
from bassopt.display.axes import COLORS, INK, Draw, finish, finish_in_time, money_label
from bassopt.display.constraints import amount, bound
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import number, percent
from bassopt.formulations.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bassopt.solvers.simulation import SimulationResult

EXPECTED = (
    "Your own functions see the model's expected values in every run, "
    "so the rates, the reward and the salvage are the model's."
)


def summary(simulation: "SimulationResult") -> Summary:
    return Summary(answer(simulation), spread(simulation), constraints(simulation))


def earns_nothing(problem: Problem) -> bool:
    """Whether the profit of a run is only its cost."""
    return not (problem.compiled.earnings.worth(1.0) or problem.own_parts)


def answer(simulation: "SimulationResult") -> str:
    money, quantiles = partial(words.money, simulation.problem, like=simulation.profit), simulation.quantiles
    problem, adopters = simulation.problem, ""
    if earns_nothing(problem):
        mean, low, high = (
            percent(x[-1]) for x in (simulation.adoption, simulation.bands[0.05], simulation.bands[0.95])
        )
        return (
            f"Over {simulation.runs:,} runs (seed {simulation.seed}), the mean adoption by "
            f"{words.deadline(problem, simulation.t[-1])} is {mean}. Nine runs in ten reach from {low} to {high}."
        )
    if problem.objective == "adopters":
        adopters = (
            f"the mean number of adopters is {words.adopters(problem, problem.size * simulation.adoption[-1])} and "
        )
    return (
        f"Over {simulation.runs:,} runs (seed {simulation.seed}), {adopters}the mean profit is "
        f"{money(simulation.profit)} (± {number(simulation.standard_error, 2)}){words.per_consumer(problem)}. "
        f"Nine runs in ten earn from {money(quantiles[0.05])} to {money(quantiles[0.95])}."
    ) + (f" {EXPECTED}" if simulation.problem.own_parts else "")


def spread(simulation: "SimulationResult") -> Grid:
    money, levels = partial(number, like=simulation.profit), list(simulation.quantiles)
    adoption = (simulation.adoption, *simulation.bands.values())
    rows = [
        (
            words.in_currency(simulation.problem, "Profit"),
            *map(money, (simulation.profit, *simulation.quantiles.values())),
        ),
        (f"Adoption by {words.deadline(simulation.problem, simulation.t[-1])}", *(percent(f[-1]) for f in adoption)),
    ]
    return Grid(rows, ("", "Mean", *("Median" if level == 0.5 else f"{level:.0%}" for level in levels)))


def constraints(simulation: "SimulationResult") -> Grid:
    problem = simulation.problem
    chances = {name: percent(chance) for name, chance in simulation.chances.items()}
    rows = [
        (name, bound(problem, name), amount(problem, name, x, 4), *[chances.get(name, "")] * bool(chances))
        for name, x in simulation.constraints.items()
    ]
    return Grid(rows, ("Constraint", "Bound", "Simulated", *["Runs that meet it"] * bool(chances)), "<<")


def charts(simulation: "SimulationResult") -> tuple[Draw, Draw]:
    return partial(draw_adoption, simulation=simulation), partial(draw_profit, simulation=simulation)


def draw_band(ax: "Axes", simulation: "SimulationResult") -> None:
    """The mean adoption, and the bands that hold half of the runs and nine in ten."""
    t, bands = simulation.t, simulation.bands
    ax.fill_between(t, bands[0.05], bands[0.95], color=COLORS[2], alpha=0.15, linewidth=0, label="90% of runs")
    ax.fill_between(t, bands[0.25], bands[0.75], color=COLORS[2], alpha=0.3, linewidth=0, label="50% of runs")
    ax.plot(t, simulation.adoption, color=COLORS[2], linewidth=2, label="simulated mean")


def draw_adoption(ax: "Axes", simulation: "SimulationResult") -> None:
    draw_band(ax, simulation)
    ax.set_xlim(0, simulation.t[-1])
    ax.set_ylim(bottom=0)
    finish_in_time(ax, "Adoption", simulation.problem, "share that has adopted", percent=True)


def draw_profit(ax: "Axes", simulation: "SimulationResult") -> None:
    shares, edges = simulation.histogram
    ax.stairs(shares, edges, fill=True, color=COLORS[0], alpha=0.8)
    ax.axvline(simulation.profit, color=INK, linewidth=1, label="mean")
    label = money_label(simulation.problem, f"profit{words.per_consumer(simulation.problem)}")
    finish(ax, "Profit of a run", label, "share of runs", percent=True)
