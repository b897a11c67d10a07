"""A constraint's bounds, and what it costs where it binds, in words."""

import math
from collections.abc import Callable, Mapping

from bassopt.display import words
from bassopt.formulations.problem import Adoption, Budget, Cash, Constraint, Problem, SalesRate, SpendRate
from bassopt.solvers.prices import ConstraintResult


def bounds(rule: Constraint, show: Callable[[float], str]) -> str:
    low, high = (None if bound is None else show(bound) for bound in (rule.min, rule.max))
    if low is None or high is None:
        return f"at most {high}" if low is None else f"at least {low}"
    return f"exactly {low}" if low == high else f"{low} to {high}"


def meaning(problem: Problem) -> str:
    """For a table that has prices without their sentences."""
    aim = "adopters" if problem.objective == "adopters" else "profit"
    return f"A constraint's price is the {aim} that would be added if its bound were higher by 1."


def price_in_words(problem: Problem, name: str, rule: Constraint | None, result: ConstraintResult) -> str | None:
    """None where it has no price, or one for each of several windows. A modeler's addition has no `rule`."""
    price = result.shadow_price
    if not (result.binding and price) or isinstance(price, Mapping):
        return None
    one, per_time, adds = words.with_currency(problem, "1"), words.per_time(problem), worth(problem, abs(price))
    match rule:
        case Budget() if price > 0 and problem.objective == "adopters":
            return (
                f'To win one more adopter, "{name}" would have to rise by about {words.money(problem, 1 / price, 3)}.'
            )
        case Budget() if price > 0:
            return f'Each further {one} in "{name}" would earn itself back and add {adds}.'
        case Budget():
            return f'Each {one} less that "{name}" demands would add {adds}.'
        case SpendRate() if price > 0:
            return f'Raising the cap "{name}" by {one} {per_time} would add {adds}.'
        case SpendRate():
            return f'Lowering the floor "{name}" by {one} {per_time} would add {adds}.'
        case Adoption() if price < 0 and problem.objective == "profit":
            return _target(problem, rule, -price)
        case Adoption():
            moved = "Raising" if price > 0 else "Lowering"
            return f'{moved} "{name}" by one percentage point would add {worth(problem, abs(price) / 100)}.'
        case SalesRate() if problem.size == 1:
            moved = "Raising" if price > 0 else "Lowering"
            return f'{moved} "{name}" by 1% of the market {per_time} would add {worth(problem, abs(price) / 100)}.'
        case SalesRate():
            return f'{"Raising" if price > 0 else "Lowering"} "{name}" by one sale {per_time} would add {adds}.'
        case Cash() if price < 0:
            return f'Each further {one} of funding that "{name}" allows would add {adds}.'
    return f'{"Raising" if price > 0 else "Lowering"} the bound of "{name}" by 1 would add {adds}.'


def worth(problem: Problem, price: float) -> str:
    """An amount of the objective."""
    if problem.objective == "adopters":
        return f"{words.number(price, 3)} adopters"
    return f"{words.money(problem, price, 3)} of profit" + " within the horizon" * (problem.horizon < math.inf)


def _target(problem: Problem, target: Adoption, price: float) -> str:
    rates = problem.rate_map
    share = rates.shares[rates.segments.index(target.segment)] if target.segment else 1.0
    point, each = (words.money(problem, amount, 3) for amount in (price / 100, price / (problem.size * share)))
    return (
        f'One more percentage point for "{target.name}" would cost {point}{words.per_consumer(problem)}, '
        f"which is {each} for each further adopter."
    )
