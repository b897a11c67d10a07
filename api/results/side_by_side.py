"""Several plans as the columns of one table, which keeps five of them within a laptop's screen."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bassopt.booking import has_market
from bassopt.display import prices, words
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import number, percent
from bassopt.formulations.problem import Problem
from bassopt.results.key_figures import cost_per_adopter
from bassopt.results.plan import Plan

VERIFIED = {True: "yes", False: "NO", None: "not checked"}
MOST_COLUMNS, MOST_CHANNELS, MOST_PRICES = 6, 12, 8


def figures(plans: Mapping[str, Plan], verified: Sequence[bool | None]) -> Summary:
    units = words.shared([plan.problem for plan in plans.values()])
    rows = [[heading, *map(cell, plans.values())] for heading, cell in _rows(list(plans.values()), units)]
    rows = [row for row in rows if set(row[1:]) - {"", "n/a"}]
    rows.append(["Verified", *(VERIFIED[passed] for passed in verified)])
    models: dict[str, list[str]] = {}
    for name, plan in plans.items():
        models.setdefault(plan.model.name if has_market(plan.course) else "your own", []).append(f'"{name}"')
    used = "; ".join(model + f" in {words.listed(names)}" * (len(models) > 1) for model, names in models.items())
    rough = words.listed([f'"{name}"' for name, plan in plans.items() if not plan.model.exact])
    return Summary(
        *in_parts([words.in_currency(units, "Scenario"), *plans], rows),
        prices.meaning(units) if any(row[0].startswith("Price of") for row in rows) else None,
        f"Model: {used}.",
        rough and f"In {rough}, profits are those of message passing, which overstates adoption around cycles.",
    )


def in_parts(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Grid]:
    """A table with a column for each scenario, or several such if there are many. Each has the first column."""
    count = len(header) - 1
    each = math.ceil(count / math.ceil(count / MOST_COLUMNS))
    return [
        Grid([[row[0], *row[k : k + each]] for row in rows], [header[0], *header[k : k + each]])
        for k in range(1, count + 1, each)
    ]


def by_kind(problem: Problem, spent: Mapping[str, float]) -> dict[str, float]:
    """The spend on each channel, with the paper's named in words and summed over the segments."""
    totals: dict[str, float] = {}
    for name, amount in spent.items():
        kind = name if problem.channels else words.CHANNELS.get(name.partition(":")[0], name)
        totals[kind] = totals.get(kind, 0.0) + amount
    return totals


def summed(price: Any) -> float | None:
    """A constraint's price. For one that has several windows, that of moving them all."""
    if isinstance(price, Mapping):
        return None if None in price.values() else float(sum(price.values()))
    return None if price is None else float(price)


def _rows(plans: Sequence[Plan], units: Problem) -> Iterator[tuple[str, Callable[[Plan], str]]]:
    def money(figure: Callable[[Plan], float | None]) -> Callable[[Plan], str]:
        # A currency that all share is in the header.
        return lambda plan: words.money(None if units.currency else plan.problem, figure(plan), like=plan.profit)

    if any(plan.aims_at_adoption for plan in plans):
        yield "Adopters", lambda plan: words.adopters(plan.problem, plan.adopters)
        yield "Cost per added adopter", lambda plan: number(cost_per_adopter(plan), 4)
    if any(plan.earns or not plan.aims_at_adoption for plan in plans):
        yield "Profit", money(lambda plan: plan.profit)
        yield "No promotion", money(lambda plan: plan.baseline)
        yield "Gain", lambda plan: percent(plan.gain, signed=True)
    yield "Gain in the end", lambda plan: percent(plan.gain_with_later_sales, signed=True)
    yield "Added in the end", money(lambda plan: plan.lasting_added_profit)
    yield "Return in the end", lambda plan: percent(plan.lasting_roi, signed=True)
    yield "Spend", money(lambda plan: plan.spent)
    totals = {
        id(plan): by_kind(plan.problem, plan.spent_by_channel) if has_market(plan.course) else {} for plan in plans
    }
    names = list(dict.fromkeys(name for parts in totals.values() for name in parts))
    largest = sorted(names, key=lambda name: -sum(parts.get(name, 0.0) for parts in totals.values()))[:MOST_CHANNELS]
    for name in (name for name in names if name in largest):
        yield f"Spend on {name}", money(lambda plan, name=name: totals[id(plan)].get(name))  # type: ignore[misc]
    binding = (name for plan in plans for name, result in plan.constraints.items() if result.binding)
    for name in list(dict.fromkeys(binding))[:MOST_PRICES]:
        yield f"Price of {name}", lambda plan, name=name: _price(plan, name)  # type: ignore[misc]


def _price(plan: Plan, name: str) -> str:
    return number(summed(plan.constraints[name].shadow_price), 4) if name in plan.constraints else ""
