"""The exported model, stated once for both languages.

Spend, adoption and sales are variables of their own, each with an equation that defines it. A modeler's changes
then act on quantities with a plain meaning, and their multipliers can be handed to the Pontryagin module.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.networks.interface import Aggregates, Point, in_symbols
from bassopt.formulations.problem import Limit, Problem
from bassopt.nlp.coordinates import level_of
from bassopt.nlp.ledger import ADOPTION, SPEND
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription

MAX_STATES = 120
DEFINITIONS = ("dynamics", "spend_definition", "adoption_definition", "sales_definition")


class Variables(NamedTuple):
    """Numbers or symbols: `state` is [node][state], `spend` is [node][channel], `effort` is by free variable."""

    state: Any
    effort: Any
    spend: Any
    adoption: Any
    sales: Any


class Language(NamedTuple):
    """`custom(limit, t, spend, adoption, sales)` is a user's own function in this language."""

    exp: Callable[[Expression], Expression]
    abs: Callable[[Expression], Expression]
    custom: Callable[[Limit, float, Sequence[Expression], Expression, Expression], Expression]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A transcription on a fixed mesh, and a `guess` on it: the optimum before any change, where there is one."""

    transcription: Transcription
    guess: Run

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def problem(self) -> Problem:
        return self.transcription.problem

    @cached_property
    def times(self) -> list[float]:
        return list(self.transcription.mesh.times.ravel().tolist())

    @cached_property
    def weights(self) -> list[float]:
        return list(self.transcription.mesh.weights.ravel().tolist())

    @cached_property
    def periods(self) -> list[list[int]]:
        """The nodes of each period, if the problem has periods."""
        period = self.transcription.period.ravel()
        return [np.flatnonzero(period == k).tolist() for k in range(self.problem.promotion.periods or 0)]

    def states_of(self, run: Run) -> Array:
        return run.orbit.states_at(np.array(self.times))[:, 0]

    def values(self, run: Run) -> Variables:
        size, nodes = self.problem.size, len(self.times)
        paid = -self.transcription.slopes(run, np.eye(self.transcription.objective.shape[-1])[SPEND]).level
        spend = -size * paid * run.level
        adoption, sales = run.totals[:, :, 0].sum(axis=-1).ravel(), size * run.sales.sum(axis=-1).ravel()
        return Variables(
            self.states_of(run), self.transcription.average(run.effort), spend.reshape(nodes, -1), adoption, sales
        )


class Statement:
    """The model's expressions in one language."""

    def __init__(self, blueprint: Blueprint, variables: Variables, language: Language) -> None:
        self._blueprint, self._variables, self._language = blueprint, variables, language
        self._transcription, self._problem = blueprint.transcription, blueprint.problem
        equations = self._transcription.system.equations[0]
        assert in_symbols(equations)
        variable = self._transcription.variable.reshape(len(blueprint.times), -1).tolist()
        self._effort = [[variables.effort[v] if v >= 0 else 0.0 for v in row] for row in variable]
        points = [Point(state, equations.constants.tolist(), language.exp) for state in variables.state]
        self._rates = [self._rates_under(effort) for effort in self._effort]
        self._slopes = [equations.dynamics(point, *rates) for point, rates in zip(points, self._rates, strict=True)]
        self._totals: list[Aggregates] = [equations.aggregates(point) for point in points]

    def _rates_under(self, effort: Sequence[Expression]) -> list[list[Expression]]:
        rates = self._problem.rates
        return [
            [base + _dot(slopes, effort) for base, slopes in zip(bases, matrix, strict=True)]
            for bases, matrix in zip(rates.base.tolist(), rates.matrix, strict=True)
        ]

    def _sales(self, node: int) -> list[Expression]:
        (p, q), (_, waiting, exposed) = self._rates[node], self._totals[node]
        return [p[k] * waiting[k] + q[k] * exposed[k] for k in range(len(p))]

    def defect(self, node: int, state: int) -> Expression:
        (interval, stage), x = divmod(node, DEGREE), self._variables.state
        first = interval * DEGREE
        start = x[first - 1][state] if interval else float(self._transcription.system.start[0, state])
        change = (
            _dot(DIFFERENTIATION[stage], [x[first + j][state] for j in range(DEGREE)]) - float(INFLOW[stage]) * start
        )
        return change - float(self._transcription.mesh.steps[interval]) * self._slopes[node][state]

    def spend(self, node: int, channel: int) -> Expression:
        problem, (_, waiting, exposed) = self._problem, self._totals[node]
        if isinstance(effort := self._effort[node][channel], float):
            return 0.0
        level = problem.size * level_of(problem.promotion.law, effort, self._language.exp)
        if not problem.promotion.per_contact:
            return level * float(problem.rates.audience[channel])
        return level * self._language.abs(_dot(problem.rates.pays[..., channel].ravel(), [*waiting, *exposed]))

    def adoption(self, node: int) -> Expression:
        return sum(self._totals[node].adoption)

    def sales(self, node: int) -> Expression:
        return self._problem.size * sum(self._sales(node))

    def profit(self) -> Expression:
        """Revenue by parts, less the discounted spend."""
        objective, variables = self._transcription.objective, self._variables
        of_adoption = self._problem.size * objective[..., ADOPTION].ravel()
        at_start = of_adoption.sum() * self._blueprint.guess.curve.values[0, 0, 0].sum()
        cost = _dot(-objective[..., SPEND].ravel(), [sum(spend) for spend in variables.spend])
        return _dot(of_adoption, variables.adoption) - float(at_start) - cost

    def limit(self, place: int) -> dict[float | None, Expression]:
        """A limit's rows: by time if it is pointwise, and otherwise its one row, if any, under None."""
        limit, rows = self._problem.limits[place], self._transcription.rows
        nodes, weights = np.flatnonzero(rows.row[..., place] >= 0).tolist(), rows.weight[..., place].ravel()
        terms = [float(weights[node]) * self._quantity(limit, node) for node in nodes]
        if limit.kind == "pointwise":
            return {self._blueprint.times[node]: term for node, term in zip(nodes, terms, strict=True)}
        return {None: sum(terms)} if terms else {}

    def _quantity(self, limit: Limit, node: int) -> Expression:
        variables = self._variables
        match limit.quantity:
            case "spend":
                return _dot(limit.weights / self._problem.size, variables.spend[node])
            case "adoption":
                return _dot(limit.weights, self._totals[node].adoption)
            case "sales":
                return _dot(limit.weights, self._sales(node))
        seen = variables.spend[node], variables.adoption[node], variables.sales[node]
        return self._language.custom(limit, self._blueprint.times[node], *seen)

    def bounds(self, place: int) -> tuple[float, float]:
        row = int(np.flatnonzero(self._transcription.rows.owner == place)[0])
        lower, upper = self._transcription.bounds
        return float(lower[row]), float(upper[row])


def _dot(weights: Array, terms: Sequence[Expression]) -> Expression:
    return sum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True) if weight)
