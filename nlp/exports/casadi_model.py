"""The model that `to_casadi` returns."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import InputError
from bassopt.nlp.exports.statement import DEFINITIONS, Export, Language, Statement, Variables
from bassopt.nlp.tracing import trace


class Block(NamedTuple):
    """Rows `lower <= body <= upper` under one name. `keys` label them, and are None for a single row."""

    body: Any
    lower: Array
    upper: Array
    keys: Sequence[Hashable] | None = None


class Unknowns(NamedTuple):
    symbols: Any
    lower: Array
    upper: Array
    guess: Array


class Parts(NamedTuple):
    """What a solve works on, of which a modeler sees nothing. These are the model's own containers, not copies.

    `standard` holds the model's equations, and `blocks` the problem's limits and the modeler's constraints.
    The model's own variables are the first of the `unknowns`. `solution` has each symbol's last value, by its hash.
    """

    export: Export
    standard: Mapping[str, Block]
    blocks: dict[str, Block]
    unknowns: list[Unknowns]
    solution: dict[int, float]


def flatten(variables: Variables) -> Array:
    return np.concatenate([np.ravel(part) for part in variables])


class CasadiModel:
    """A problem's NLP in CasADi's SX symbols, to `add` constraints to and hand to `solve`.

    `t` holds the mesh's times and `weight` their quadrature weights. `spend[channel]`, `adoption` and `sales` are
    columns with an entry for each time, in totals for the whole market, and `state` has a column for each state.
    `period_spend[channel]` has an entry for each period. `objective`, which is maximized, starts as `profit`.
    """

    __slots__ = (
        "_blocks",
        "_export",
        "_profit",
        "_solution",
        "_standard",
        "_unknowns",
        "adoption",
        "objective",
        "period_spend",
        "sales",
        "spend",
        "state",
        "t",
        "weight",
    )

    def __init__(self, export: Export) -> None:
        problem, values = export.problem, export.values(export.guess)
        channels, nodes = problem.rates.channels, range(len(export.times))
        parts = [ca.SX.sym(name, np.size(part)) for name, part in zip(Variables._fields, values, strict=True)]
        variables = Variables(
            *(_nested(part.elements(), np.shape(value)) for part, value in zip(parts, values, strict=True))
        )
        self._export, self._solution = export, dict[int, float]()
        self.t, self.weight = np.array(export.times), np.array(export.weights)
        self.state, self.adoption, self.sales = ca.reshape(parts[0], -1, len(nodes)).T, parts[3], parts[4]
        self.spend = {name: parts[2][c :: len(channels)] for c, name in enumerate(channels)}
        self.period_spend = {
            name: ca.vertcat(*(ca.dot(ca.DM(self.weight[inside]), rate[inside]) for inside in export.periods))
            for name, rate in self.spend.items()
            if export.periods
        }

        traced = {limit.name: trace(limit, channels) for limit in problem.limits if limit.function}

        def custom(limit: Any, t: float, spend: Sequence[Expression], adoption: Expression, sales: Expression) -> Any:
            return traced[limit.name](ca.vertcat(t, adoption, sales, *spend))

        statement = Statement(export, variables, Language(ca, custom))
        self._profit = self.objective = ca.SX(statement.profit())
        definitions = (
            [statement.defect(j, s) for j in nodes for s in range(self.state.size2())],
            [variables.spend[j][c] - statement.spend(j, c) for j in nodes for c in range(len(channels))],
            [variables.adoption[j] - statement.adoption(j) for j in nodes],
            [variables.sales[j] - statement.sales(j) for j in nodes],
        )
        self._standard = {name: _block(rows, 0.0, 0.0) for name, rows in zip(DEFINITIONS, definitions, strict=True)}
        self._blocks: dict[str, Block] = {}
        for place, limit in enumerate(problem.limits):
            if rows := statement.limit(place):
                index = None if None in rows else list(rows)
                self._blocks[limit.name] = _block(list(rows.values()), *statement.bounds(place), index)

        unbounded = Variables(*(np.full(np.size(part), -np.inf) for part in values))
        lower = flatten(unbounded._replace(effort=np.zeros_like(values.effort)))
        self._unknowns = [Unknowns(ca.vertcat(*parts), lower, np.full(len(lower), np.inf), flatten(values))]

    def __repr__(self) -> str:
        return f"<CasADi model on {len(self.t)} times, with constraints {list(self._blocks)}>"

    @property
    def profit(self) -> Expression:
        return self._profit

    def at(self, time: float) -> int:
        """The place of a time in `t`, as in `nlp.adoption[nlp.at(5)]`."""
        place = int(np.abs(self.t - time).argmin())
        if not math.isclose(self.t[place], time, rel_tol=1e-12):
            raise InputError(f"t = {time:g} isn't on the mesh. Export with breaks=[{time:g}].")
        return place

    def integral(self, values: Expression, during: tuple[float, float] | None = None) -> Expression:
        """The plain integral over time of a column with an entry for each time."""
        weight = self.weight
        if during is not None:
            start, end = (self.t[self.at(time)] if 0 < time < self.t[-1] else time for time in during)
            # The node at a mesh point belongs to the interval that ends there.
            weight = np.where((start < self.t) & (self.t <= end), weight, 0.0)
        column = ca.vec(_symbolic(values, "the integrand"))
        if column.numel() not in (1, len(weight)):
            raise InputError(f"the integrand has {column.numel()} entries, but it should have one for each of nlp.t.")
        return ca.sum1(ca.DM(weight) * column)

    def variable(
        self, name: str, size: int = 1, *, min: ArrayLike = -math.inf, max: ArrayLike = math.inf, guess: ArrayLike = 0.0
    ) -> Expression:
        """A new continuous variable, or a column of them."""
        lower, upper, start = (np.full(size, value, dtype=float) for value in (min, max, guess))
        self._unknowns.append(Unknowns(ca.SX.sym(name, size), lower, upper, start))
        return self._unknowns[-1].symbols

    def add(self, name: str, constraint: Expression) -> None:
        """Add a comparison with `<=`, `>=` or `==`, of numbers or of columns. Its price comes back under its name."""
        if name in self._blocks or any(limit.name == name for limit in self._export.problem.limits):
            raise InputError(f'two constraints are named "{name}". Rename one.')
        comparisons = ca.densify(ca.vec(_symbolic(constraint, f'constraint "{name}"'))).elements()
        bodies, lower, upper = zip(*(_sides(name, comparison) for comparison in comparisons), strict=True)
        self._blocks[name] = _block(bodies, lower, upper, None if len(bodies) == 1 else range(len(bodies)))

    def maximize(self, objective: Expression) -> None:
        self.objective = _symbolic(objective, "the objective")

    def minimize(self, objective: Expression) -> None:
        self.objective = -_symbolic(objective, "the objective")

    def value(self, expression: Expression) -> Any:
        """An expression's value at the last solution."""
        symbols = ca.symvar(expression := _symbolic(expression, "the expression"))
        if not self._solution or any(symbol.element_hash() not in self._solution for symbol in symbols):
            raise InputError("this expression has no value yet. Call solve on the model first.")
        numbers = [self._solution[symbol.element_hash()] for symbol in symbols]
        return ca.Function("value", [ca.vertcat(ca.SX(0, 1), *symbols)], [expression])(numbers).full().squeeze()[()]


def parts_of(model: CasadiModel) -> Parts:
    return Parts(model._export, model._standard, model._blocks, model._unknowns, model._solution)


def _nested(elements: list[Expression], shape: tuple[int, ...]) -> list[Any]:
    return elements if len(shape) == 1 else [elements[i : i + shape[1]] for i in range(0, len(elements), shape[1])]


def _block(rows: Sequence[Expression], lower: ArrayLike, upper: ArrayLike, index: Any = None) -> Block:
    return Block(ca.SX(ca.vertcat(*rows)), np.full(len(rows), lower), np.full(len(rows), upper), index)


def _symbolic(expression: Expression, what: str) -> Expression:
    try:
        return ca.SX(ca.vertcat(*expression) if isinstance(expression, list | tuple) else expression)
    except (NotImplementedError, TypeError):
        raise InputError(
            f"{what} is a {type(expression).__name__}. Build it from the model's own symbols, which are SX."
        ) from None


def _sides(name: str, comparison: Expression) -> tuple[Expression, float, float]:
    """A comparison as a body between two bounds. A number on either side is the bound that its price refers to."""
    if comparison.is_one():
        return ca.SX(0.0), -math.inf, math.inf
    if comparison.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
        raise InputError(f'constraint "{name}" should compare the model\'s symbols with <=, >= or ==.')
    left, right, equal = comparison.dep(0), comparison.dep(1), comparison.op() == ca.OP_EQ
    if any(side.op() in (ca.OP_LE, ca.OP_LT) for side in (left, right)):
        raise InputError(f'constraint "{name}" chains two comparisons. Add each under its own name.')
    if left.is_constant():
        return right, float(left), float(left) if equal else math.inf
    body, bound = (left, float(right)) if right.is_constant() else (left - right, 0.0)
    return body, bound if equal else -math.inf, bound
