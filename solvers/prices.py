"""What each constraint costs: shadow prices for people, and multipliers for the methods."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.problem import Curve, Limit
from bassopt.solvers.course import Course

# How far a limit may be broken, or a binding one missed, relative to its magnitude.
TOLERANCE = {"integral": 1e-6, "instant": 1e-6, "pointwise": 1e-4}
# An interval is brief if it is shorter than this share of the time so far.
BRIEF = 4e-3
UNBOUNDED_PRICE = "the first unit of spend has an unbounded return, so the price is infinite"
UNKNOWN_PRICE = "unknown price, since the solver gave no duals that fit this point"


@dataclass(frozen=True)
class ConstraintResult:
    """A constraint's `value`, whether it is `binding`, and its `shadow_price`: d optimal profit / d bound.

    The price is None, with a `note`, where it is unbounded. For an indexed constraint of an export, the
    value and the price are mappings by index. `simulated` is the value in simulation, where the model isn't exact.
    Where binding limits overlap, the price is that of relaxing this one alone, and `multiplier` is the share of their
    joint price that the method gave it. `price_of_min` is then the part of the price that comes from the `min`.

    A budget that repeats has a value and a price for each window, by its number from 0. That and a ramp have `parts`:
    the result of each window's own limit.

    An adoption target's `chance` is the share of the runs, or of the draws, that meet it. One with a `probability`
    has no price, and its `multiplier` is that of the mean which it comes down to.
    """

    value: Any
    binding: bool
    shadow_price: Any
    unit: str
    note: str | None = None
    simulated: float | None = None
    multiplier: float | None = None
    price_of_min: float | None = None
    parts: "Mapping[str, ConstraintResult] | None" = field(default=None, repr=False)
    chance: float | None = None

    @property
    def price_is_unknown(self) -> bool:
        """Whether it is None because another solver gave no duals. Any `multiplier` is then an estimate."""
        return (self.note or "").startswith(UNKNOWN_PRICE)

    @property
    def charge(self) -> Any:
        """What the Lagrangian, and so the costates, charge for a unit of the constraint."""
        return self.shadow_price if self.multiplier is None else self.multiplier


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A measure in time: a `density`, and a mass `atoms[i]` at the end of the density's interval i.

    For a pointwise limit its total is the shadow price, and the Lagrangian is `profit - ∫ value d(multiplier)`.
    """

    density: Curve
    atoms: Array


@dataclass(frozen=True, eq=False)
class Marginals:
    """What a modeler's changes to an export add to the Lagrangian, linearized along the plan.

    Each measure is the added profit per unit of a whole-market quantity: each channel's `spend` rate [channel],
    the market's `adoption`, and its `sales` rate. `unchecked` says why Pontryagin's conditions don't apply, if a
    change reached past those three. `objective` is the optimal value, if the modeler changed the objective.
    `breaches` gives, for each added constraint with a row for every time, how far it is broken between them.
    """

    spend: Multiplier
    adoption: Multiplier
    sales: Multiplier
    unchecked: str | None = None
    objective: float | None = None
    breaches: Mapping[str, float] = field(default_factory=dict)


def in_jumps(limits: Sequence[Limit], multipliers: Mapping[str, Multiplier], t: Array) -> Mask:
    """Whether each time lies in a jump of the costates: a brief interval in which a limit on the state has a price.

    A plan knows how far they jump, but not where in such an interval.
    """
    found = np.zeros(t.shape, dtype=bool)
    for measure in (multipliers[x.name] for x in limits if x.name in multipliers and x.quantity != "spend"):
        edges, widths = measure.density.edges, np.diff(measure.density.edges)
        masses = np.abs(measure.density.values).mean(axis=1) * widths + np.abs(measure.atoms)
        is_jump = (widths < BRIEF * np.maximum(edges[1:], 1e-2 * edges[-1])) & (masses > 1e-6 * masses.sum())
        found |= is_jump[edges[1:-1].searchsorted(t)]
    return found


def grouped(limits: Sequence[Limit], results: Mapping[str, ConstraintResult]) -> dict[str, ConstraintResult]:
    """The results by the constraints that the user stated. A ramp's value is its step that is nearest to a bound."""
    groups: dict[str, list[Limit]] = defaultdict(list)
    for limit in limits:
        groups[limit.title].append(limit)
    whole = {}
    for name, members in groups.items():
        parts = {limit.name: results[limit.name] for limit in members}
        whole[name] = first = parts[members[0].name]
        if members[0].group is None:
            continue
        values, prices = ([getattr(part, key) for part in parts.values()] for key in ("value", "shadow_price"))
        value: Any = dict(enumerate(values))
        price: Any = dict(enumerate(prices))
        if members[0].quantity == "change":
            nearest = np.argmin([min(v - x.lower, x.upper - v) for v, x in zip(values, members, strict=True)])
            value, price = values[nearest] - members[nearest].offset, None if None in prices else sum(prices)
        note = next((part.note for part in parts.values() if part.note and part.binding), None)
        whole[name] = ConstraintResult(
            value, any(x.binding for x in parts.values()), price, first.unit, note, parts=parts
        )
    return whole | {name: result for name, result in results.items() if all(x.name != name for x in limits)}


def by_limit(constraints: Mapping[str, ConstraintResult]) -> dict[str, ConstraintResult]:
    """The way back from `grouped`."""
    return {key: part for name, result in constraints.items() for key, part in (result.parts or {name: result}).items()}


def scalar_prices(constraints: Mapping[str, ConstraintResult]) -> dict[str, float]:
    """The Lagrangian's prices that are plain numbers, by name."""
    return {name: result.charge for name, result in constraints.items() if isinstance(result.charge, float)}


def constraint_result(limit: Limit, course: Course, price: float | None, *, binds: bool = False) -> ConstraintResult:
    """The report on a limit, given its multiplier: None if that is unbounded. It may be known that it `binds`."""
    value, binding = course.value(limit), binds or _binds(limit, course)
    note = None
    if price is None:
        note = UNBOUNDED_PRICE
    elif not binding:
        price = 0.0
        if limit.quantity == "spend" and limit.kind == "integral" and value < limit.upper < float("inf"):
            held = any(_binds(other, course) for other in course.problem.limits if other is not limit)
            loss = "lose money" if course.problem.objective == "profit" else "bring no adopters"
            reason = f"break another constraint or {loss}" if held else loss
            note = f"not used up: {limit.upper - value:,.6g} is left, and spending more would {reason}"
    unit = f"{course.problem.objective} per unit of {limit.unit}"
    return ConstraintResult(value + limit.prepaid, binding, price, unit, note)


def _binds(limit: Limit, course: Course) -> bool:
    value = course.value(limit)
    return min(limit.upper - value, value - limit.lower) <= 10 * TOLERANCE[limit.kind] * course.magnitude(limit)
