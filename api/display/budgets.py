"""Many like limits on spend, such as a budget for each month, as one table and one sentence."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from bassopt.display import words
from bassopt.display.prices import bounds, worth
from bassopt.display.summary import Grid, Summary
from bassopt.formulations.problem import Budget, Limit, Problem, SpendRate
from bassopt.solvers.prices import ConstraintResult
from bassopt.solvers.solution import Solution

# From this many on, budgets share a table of their own, and so do limits on the spend rate.
MANY = 7
MOST_ROOMY_ROWS = 24


class Family(NamedTuple):
    """The windows of a budget that repeats, or many constraints of one kind. `noun` is the word for one of them."""

    title: str
    noun: str
    limits: Sequence[Limit]
    results: Sequence[ConstraintResult]


def families(plan: Solution) -> list[Family]:
    problem, found = plan.problem, []
    named = [(f'"{x.name}"', "window", {x.name}) for x in problem.constraints if isinstance(x, Budget) and x.every]
    for kind, noun in ((Budget, "budget"), (SpendRate, "limit")):
        alike = {x.name for x in problem.constraints if isinstance(x, kind) and not getattr(x, "every", None)}
        named += [("Spend" if kind is Budget else "The spend rate", noun, alike)] if len(alike) >= MANY else []
    for title, noun, names in named:
        limits = [limit for limit in problem.limits if limit.title in names]
        found.append(Family(title, noun, limits, [plan.by_limit[limit.name] for limit in limits]))
    return found


def in_words(problem: Problem, family: Family) -> str:
    """How many of them bind, and where more money would do the most."""
    binding, count = sum(result.binding for result in family.results), words.count(len(family.limits), family.noun)
    said = f"{family.title} is at its bound in {f'{binding:,}' if binding else 'none'} of {count}."
    prices = [result.shadow_price or 0.0 for result in family.results]
    if not any(prices):
        return said
    price, limit = max(zip(prices, family.limits, strict=True), key=lambda pair: abs(pair[0]))
    where = f"the one from {words.moment(problem, limit.window[0])}" if limit.group else f'"{limit.name}"'
    unit = words.with_currency(problem, "1") + f" {words.per_time(problem)}" * (limit.kind == "pointwise")
    if problem.objective == "adopters" and price > 0 and limit.kind == "integral":
        return f"{said} One more adopter would cost least in {where}: about {words.money(problem, 1 / price, 3)}."
    move = f"A further {unit}" if price > 0 else f"Demanding {unit} less"
    return f"{said} {move} would add most in {where}: {worth(problem, abs(price))}."


def table(problem: Problem, family: Family) -> Summary:
    like = words.largest(*(result.value for result in family.results))
    dearest = words.largest(*(result.shadow_price for result in family.results))

    rules = {rule.name: rule for rule in problem.constraints}

    def cells(limit: Limit, result: ConstraintResult) -> list[str]:
        first, last = limit.window
        window = words.moment(problem, first), words.deadline(problem, last) if last < float("inf") else "no end"
        bound = bounds(rules[limit.title], partial(words.brief, digits=7))
        price = "unbounded" if result.shadow_price is None else words.number(result.shadow_price, 4, like=dearest or 1)
        price = "unknown" if result.price_is_unknown else price
        return [*[limit.name] * (not limit.group), *window, bound, words.number(result.value, like=like), price]

    rows, own = list(map(cells, family.limits, family.results)), not family.limits[0].group
    money = (words.in_currency(problem, heading) for heading in ("Bound", "Spend"))
    header = (*["Constraint"] * own, "From", "To", *money, "Shadow price")
    return Summary(Grid(rows, header, "<" * (2 + own), dense=len(rows) > MOST_ROOMY_ROWS))
