"""A plan's constraints, and what each one costs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from bassopt.display import budgets
from bassopt.display.prices import bounds, price_in_words
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import brief, listed, number, with_currency
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Budget, Cash, Constraint, Limit, Problem, Ramp, SpendRate
from bassopt.solvers.chances import NO_PRICE
from bassopt.solvers.prices import TOLERANCE, ConstraintResult
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.simulation import SimulationResult

HEADER = ("Constraint", "Bound", "Value", "Binding", "Shadow price", "Unit")
# A simulated value is itself a mean of finitely many runs.
NOISE = 5e-3
MOST_INDICES, MOST_WINDOWS, MOST_SENTENCES = 60, 12, 6


def constraints(plan: Solution, *, whole: bool = False) -> Summary:
    """The prices in words, and then the figures. Unless `whole`, a long table of like budgets is left out."""
    problem, like = plan.problem, budgets.families(plan)
    stated = {constraint.name: constraint for constraint in problem.rules}
    results = dict(plan.constraints)
    for limit in plan.problem.limits:
        # Terms that cancel leave a trace of rounding, which would read as a value.
        if limit.function and abs(results[limit.name].value) < TOLERANCE[limit.kind] * _magnitude(plan, limit):
            results[limit.name] = replace(results[limit.name], value=0.0)
    apart = {limit.title for family in like for limit in family.limits}
    single = {name: result for name, result in results.items() if name not in apart}
    rows = [row for name, result in single.items() for row in _rows(problem, name, result, stated.get(name))]
    prices = list(filter(None, (price_in_words(problem, name, stated.get(name), x) for name, x in single.items())))
    if len(prices) > MOST_SENTENCES:
        prices[MOST_SENTENCES:] = ["The table has the prices of the others."]
    if plan.marginals is not None and plan.marginals.objective is not None:
        prices = []
    notes = [f'"{name}": {result.note.rstrip(".")}.' for name, result in single.items() if result.note]
    outcomes = "runs" if problem.draws is None else "draws"
    notes += [
        f'"{name}" is met in {x.chance:.1%} of the {outcomes}.' for name, x in single.items() if x.chance is not None
    ]
    for family in like:
        noted = next(
            ((x.title, y.note) for x, y in zip(family.limits, family.results, strict=True) if y.note and y.binding),
            None,
        )
        notes += [f'"{noted[0]}": {noted[1].rstrip(".")}.'] if noted else []
    notes += [
        f'"{name}": in simulation, the window nearest to its bound has {amount(plan.problem, name, x.simulated, 3)}.'
        for name, x in results.items()
        if x.simulated is not None and isinstance(x.value, Mapping)
    ]
    # What a modeler adds to an export has its bounds inside its expression.
    grid = (
        Grid(rows, HEADER, "<<><><")
        if stated
        else Grid([x[:1] + x[2:] for x in rows], HEADER[:1] + HEADER[2:], "<><><")
    )
    tables = (
        Summary(
            budgets.in_words(problem, x), budgets.table(problem, x) if whole or len(x.limits) <= MOST_WINDOWS else None
        )
        for x in like
    )
    return Summary(" ".join(prices), grid, *tables, *notes)


def broken(plan: Solution, simulation: "SimulationResult") -> dict[str, float]:
    """The simulated value of each of the plan's constraints that a simulation breaks by more than chance."""
    return {
        limit.title: value
        for limit in plan.problem.limits
        if (value := simulation.constraints.get(limit.title)) is not None
        and max(value + limit.offset - limit.upper, limit.lower - limit.offset - value)
        > NOISE * _magnitude(plan, limit)
    }


def _magnitude(plan: Solution, limit: Limit) -> float:
    """A saved plan has lost the function that would tell. There, a value that binds is as good as its bound."""
    with suppress(InputError):
        return plan.course.magnitude(limit)
    result = plan.by_limit[limit.name]
    gap = min(abs(result.value - limit.lower), abs(result.value - limit.upper))
    return float(max(abs(result.value), 2 * gap / TOLERANCE[limit.kind] * result.binding))


def naive_breaks(plan: Solution, naive: "SimulationResult | None") -> str | None:
    """Which constraints the plan that ignores the network breaks on it, since it may earn more by doing so."""
    if naive is None or not (values := broken(plan, naive)):
        return None
    each = [
        f'"{name}" ({amount(plan.problem, name, value, 4)}, where it should be {bound(plan.problem, name)})'
        for name, value in values.items()
    ]
    return (
        f"* On this network, the plan that ignores it breaks constraint{'s' if len(each) > 1 else ''} {listed(each)}. "
        "Such a plan may earn more than the best one."
    )


def _rows(
    problem: Problem, name: str, result: ConstraintResult, stated: Constraint | None
) -> Iterator[tuple[str, ...]]:
    """One row, or one for each index of a constraint that a modeler added to an export. Where that has a row at
    every time, its note says when it binds, and one row sums it up."""
    if isinstance(result.value, Mapping):
        prices = list(result.shadow_price.values())
        if result.note or len(prices) > MOST_INDICES:
            least, most = (brief(extreme(result.value.values()), 4) for extreme in (min, max))
            total = _price(None if None in prices else sum(prices), result)
            values, binding = least if least == most else f"{least} to {most}", "yes" if result.binding else "no"
            yield f"{name} ({len(prices):,} rows)", "", values, binding, total, f"{result.unit}, in all rows at once"
            return
        for (index, value), price in zip(result.value.items(), prices, strict=True):
            yield f"{name}[{index}]", "", brief(value), "yes" if price else "", _price(price, result), result.unit
        return
    yield name, bound(problem, name) if stated else "", *_cells(problem, name, result)


def _cells(problem: Problem, name: str, result: ConstraintResult) -> tuple[str, ...]:
    simulated = "" if result.simulated is None else f" ({brief(result.simulated, 3)} simulated)"
    value, binding = amount(problem, name, result.value) + simulated, "yes" if result.binding else "no"
    return value, binding, _price(result.shadow_price, result), result.unit


def _price(price: float | None, result: ConstraintResult) -> str:
    if price is None and result.note == NO_PRICE:
        return "none"
    if price is None:
        return "unknown" if result.price_is_unknown else "unbounded"
    return number(price, 4)


def _rule(problem: Problem, name: str) -> Constraint | None:
    """The constraint with this name, or with a window of this name."""
    title = next((limit.title for limit in problem.limits if limit.name == name), name)
    return next((rule for rule in problem.rules if rule.name == title), None)


def amount(problem: Problem, name: str, value: float, digits: int = 5) -> str:
    """A value of the named constraint, with the currency if it bounds money."""
    is_money = isinstance(_rule(problem, name), Budget | SpendRate | Cash | Ramp)
    return with_currency(problem if is_money else None, brief(value, digits))


def bound(problem: Problem, name: str) -> str:
    constraint = _rule(problem, name)
    assert constraint is not None
    return bounds(constraint, partial(amount, problem, name, digits=7))
