"""A plan's seeds in words and pictures: who they are, what each adds, and how they compare with simpler choices."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bassopt.display import words
from bassopt.display.axes import GREY, INK, color, finish, literal, money_label
from bassopt.display.summary import Grid, Summary
from bassopt.formulations.problem import Problem
from bassopt.solvers.seeding.result import Addition, SeedingResult, counts_adopters, ties_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED, MOST_LABELLED, MOST_ROOMY_ROWS = 10, 12, 25
CHOICES = ("These seeds", "The best-connected", "Random ones, on average", "No choice beats about")


class Measure(NamedTuple):
    """One thing that seeds add to, with its `heading` and the way to `show` an amount of it."""

    addition: Addition
    heading: str
    show: Callable[[float], str]


def measures(result: SeedingResult, problem: Problem) -> list[Measure]:
    """The one that the plan is about comes first. Where a sale earns nothing, the profit only repeats the cost."""

    def measure(addition: Addition, heading: str) -> Measure:
        size = words.largest(*_compared(addition))
        return Measure(addition, heading, partial(words.number, digits=4, like=size))

    profit = measure(result.profit, words.in_currency(problem, "Added profit"))
    if result.adopters is None or result.at is None:
        return [profit]
    whom = f' in "{result.segment}"' if result.segment else ""
    adopters = measure(result.adopters, f"Added adopters{whom} by {words.moment(problem, result.at)}")
    if not counts_adopters(problem):
        return [profit, adopters]
    return [adopters, profit] if problem.compiled.earnings.worth(1.0) else [adopters]


def seeds_summary(result: SeedingResult | None, problem: Problem) -> Summary:
    if result is None or problem.seeding is None:
        return Summary()
    if not result.seeds:
        return Summary(_none(problem))
    return Summary(_chosen(result, problem), _comparison(result, problem), _source(result, problem))


def _none(problem: Problem) -> str:
    assert problem.seeding is not None
    if problem.objective == "adopters":
        reason = "the limits leave no money for one that promotion doesn't use better"
    elif counts_adopters(problem):
        reason = "none was found that lowers the cost of the plan, within its limits"
    else:
        reason = "none was found that adds more than its cost and the sale that it replaces, within the plan's limits"
    return f"Seeds: none of the {problem.seeding.count:,} allowed, since {reason}."


def _chosen(result: SeedingResult, problem: Problem) -> str:
    assert problem.seeding is not None
    count, allowed = len(result.seeds), problem.seeding.count
    named = [*result.seeds[:MOST_NAMED], *[f"{count - MOST_NAMED:,} more"] * (count > MOST_NAMED)]
    cost = words.with_currency(problem, words.brief(problem.seed_cost)) + words.per_consumer(problem)
    said = f"Seeds: give the product to {words.count(count, 'node')} at the start"
    said += f", for {cost} in all" * bool(problem.seed_cost)
    said += f": {words.listed(named)}{', best first' * (count > 1)}."
    if count < allowed:
        said += f" Up to {allowed:,} are allowed, but no plan with more was found to do better."
    if not counts_adopters(problem) and (losing := int((result.profit.each < 0).sum())):
        add = "adds" if losing == 1 else "add"
        said += f" Under this schedule {losing:,} of them {add} no profit, but the best plan found has them."
    return said


def _compared(addition: Addition) -> tuple[float, ...]:
    return addition.total, addition.best_connected, addition.random, addition.bound


def _comparison(result: SeedingResult, problem: Problem) -> Grid:
    shown = measures(result, problem)
    columns = [list(map(measure.show, _compared(measure.addition))) for measure in shown]
    header = (f"With {words.count(len(result.seeds), 'seed')}", *(measure.heading for measure in shown))
    return Grid(list(zip(CHOICES, *columns, strict=True)), header)


def _source(result: SeedingResult, problem: Problem) -> str:
    """How the figures were had, and what the best plan without seeds comes to."""
    first = measures(result, problem)[0]
    said = f"These figures{words.per_consumer(problem)} are under the plan's schedule, "
    if result.runs:
        said += f"from {result.runs:,} fresh runs (± {words.number(first.addition.standard_error, 2)})."
    else:
        said += "by the exact equations but for the last two rows, which are from runs."
    said += " Seeds count as adopters, and bring no margin."
    if (without := result.without_seeds) is None:
        return said
    if problem.objective == "adopters":
        outcome = f"reaches {words.adopters(problem, without)} adopters"
    elif counts_adopters(problem):
        outcome = f"costs {words.money(problem, -without)} in present value"
    else:
        outcome = f"earns {words.money(problem, without)}"
    model = "" if problem.graph.sets is not None else ", in the model"
    return f"{said} The best plan without seeds {outcome}{model}."


def seeds_table(result: SeedingResult, problem: Problem) -> Grid:
    """A row for each seed."""
    graph, shown = problem.graph, measures(result, problem)
    index, ties, rows = {name: i for i, name in enumerate(graph.names)}, ties_out(graph), []
    for rank, seed in enumerate(result.seeds):
        segment = [graph.labels[index[seed]]] if graph.labels else []
        added = (measure.show(measure.addition.each[rank]) for measure in shown)
        rows.append((f"{rank + 1:,}", seed, *segment, f"{ties[index[seed]]:,}", *added))
    texts = ["Node", *["Segment"] * bool(graph.labels)]
    header = ("Rank", *texts, "Ties", *(measure.heading for measure in shown))
    return Grid(rows, header, ">" + "<" * len(texts), dense=len(rows) > MOST_ROOMY_ROWS)


def draw_each(ax: "Axes", result: SeedingResult, problem: Problem) -> None:
    from matplotlib.ticker import MaxNLocator

    first, ranks = measures(result, problem)[0], np.arange(1, len(result.seeds) + 1)
    ax.bar(ranks, first.addition.each, color=color(0))
    ax.axhline(0, color=GREY, linewidth=0.8)
    is_named = len(ranks) <= MOST_LABELLED
    finish(ax, "What each seed adds", "seed, best first" if is_named else "rank", _axis(first, result, problem))
    if is_named:
        labels = [literal(seed) for seed in result.seeds]
        is_long = len(labels) * max(map(len, labels)) > 40
        ax.set_xticks(ranks, labels, rotation=45 * is_long, ha="right" if is_long else "center")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_comparison(ax: "Axes", result: SeedingResult, problem: Problem) -> None:
    first = measures(result, problem)[0]
    *totals, bound = _compared(first.addition)
    bars = ax.bar(["these seeds", "best-connected", "random"], totals, color=[color(0), GREY, GREY], width=0.6)
    ax.bar_label(bars, list(map(first.show, totals)), fontsize=9, padding=2, color=INK)
    ax.axhline(bound, color=INK, linewidth=1, linestyle="--", label="no choice beats about this")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.margins(y=0.22)
    finish(ax, "Against simpler choices", "", _axis(first, result, problem))


def _axis(measure: Measure, result: SeedingResult, problem: Problem) -> str:
    return money_label(problem, "added profit") if measure.addition is result.profit else "added adopters"
