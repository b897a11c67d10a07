"""The model that `to_casadi` returns."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Expression
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.model import state_names
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.parts import PREFIX, Block, Parts, Unknowns, check_bounds, flatten, free_symbols, name_taken
from bassopt.nlp.exports.presolve import presolve
from bassopt.nlp.exports.quadrature import node_at, running_integral, weights_over, window_of
from bassopt.nlp.exports.statement import DEFINITIONS, Export, Language, RowFunction, Statement, Variables


class CasadiModel:
    """A problem's NLP in CasADi's SX symbols, to `add` constraints to and hand to `solve`.

    `t` holds the mesh's times and `weight` their quadrature weights. `spend[channel]`, `adoption` and `sales` are
    columns with an entry for each time, in totals for the whole market, as are `states[name]` and your own
    `control[name]`. `state` is the matrix with a column for each of `state_names`.
    `period_spend[channel]` has an entry for each period. `objective`, which is maximized, starts as `profit`.
    For a solver of your own there are `program` and `arguments`, and `from_casadi` makes a plan of its result.
    """

    __slots__ = (
        "_blocks",
        "_export",
        "_profit",
        "_solution",
        "_standard",
        "_unknowns",
        "_windows",
        "adoption",
        "control",
        "objective",
        "period_spend",
        "sales",
        "spend",
        "state",
        "state_names",
        "states",
        "t",
        "weight",
    )

    def __init__(self, export: Export) -> None:
        problem, values = export.problem, export.values(export.guess)
        channels, nodes = problem.rate_map.channels, range(len(export.times))
        sizes = zip(Variables._fields, map(np.size, values), strict=True)
        parts = [ca.SX.sym(PREFIX + name, size) for name, size in sizes]
        variables = Variables(
            *(_nested(part.elements(), np.shape(value)) for part, value in zip(parts, values, strict=True))
        )
        self._export, self._solution = export, dict[int, float]()
        self._windows: list[tuple[float, float]] = []
        self.t, self.weight = np.array(export.times), np.array(export.weights)
        self.state, self.adoption, self.sales = ca.reshape(parts[0], -1, len(nodes)).T, parts[3], parts[4]
        self.state_names = state_names(problem)
        self.states = {name: self.state[:, s] for s, name in enumerate(self.state_names)}
        own = zip(export.own_controls.items(), problem.compiled.additions.controls, strict=True)
        self.control = {name: ca.vertcat(parts[1], x.baseline)[places.tolist()] for (name, places), x in own}
        self.spend = {name: parts[2][c :: len(channels)] for c, name in enumerate(channels)}
        self.period_spend = {
            name: ca.vertcat(*(ca.dot(ca.DM(self.weight[inside]), rate[inside]) for inside in export.periods))
            for name, rate in self.spend.items()
            if export.periods
        }

        statement = Statement(export, variables, Language(ca, _apply, _map))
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

        lower, upper = (
            flatten(Variables(*(np.full(np.size(part), far) for part in values))._replace(effort=bound))
            for far, bound in zip((-np.inf, np.inf), export.effort_bounds, strict=True)
        )
        self._unknowns = [Unknowns(ca.vertcat(*parts), lower, upper, flatten(values), np.zeros(len(lower)))]

    def __repr__(self) -> str:
        return f"<CasADi model on {len(self.t)} times, with constraints {list(self._blocks)}>"

    @property
    def profit(self) -> Expression:
        """The present value of the profit, for the whole market."""
        return self._profit

    @property
    def program(self) -> dict[str, Any]:
        """The model as it stands, for `casadi.nlpsol`: its `x`, `f` and `g`. `f` is minus the objective."""
        algebra = algebra_of(self)
        return {"x": algebra.x, "f": -algebra.objective, "g": algebra.g}

    @property
    def arguments(self) -> dict[str, Any]:
        """The guess and the bounds with which to call a solver of `program`."""
        algebra = algebra_of(self)
        lower, upper, row_lower, row_upper = presolve(algebra).bounds
        efforts = algebra.columns.effort
        upper[efforts] = np.minimum(upper[efforts], self._export.most_effort)
        guess = np.clip(algebra.unknowns.guess, lower, upper)
        return {"x0": guess, "lbx": lower, "ubx": upper, "lbg": row_lower, "ubg": row_upper}

    @property
    def discrete(self) -> list[bool]:
        """Which variables of `program` are integers: the option `discrete` of a solver such as Bonmin."""
        return [bool(flag) for flag in algebra_of(self).unknowns.integer]

    def at(self, time: float) -> int:
        """The place of a `time` in `t`, as in `nlp.adoption[nlp.at(5)]`."""
        return node_at(self._export.transcription.mesh, time)

    def integral(self, values: Expression, during: tuple[float, float] | None = None) -> Expression:
        """The integral over time, not discounted.

        Args:
            values: A constant, or a column with an entry for each time.
            during: The window, as two times. By default, the whole horizon.
        """
        mesh = self._export.transcription.mesh
        self._windows.append(window := window_of(mesh, during))
        return ca.sum1(ca.DM(weights_over(mesh, window)) * self._column(values))

    def cumulative(self, values: Expression) -> Expression:
        """The column of the integrals of `values` from 0 to each time."""
        return ca.vertcat(*running_integral(self._export.transcription.mesh, self._column(values).elements()))

    def _column(self, values: Expression) -> Expression:
        column = ca.densify(ca.vec(_symbolic(values, "the integrand")))
        if column.numel() not in (1, len(self.t)):
            raise InputError(f"the integrand has {column.numel()} entries, but it should have one for each of nlp.t.")
        return column * ca.DM.ones(len(self.t))

    def variable(
        self,
        name: str,
        size: int = 1,
        *,
        min: ArrayLike = -math.inf,
        max: ArrayLike = math.inf,
        guess: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Expression:
        """A new variable, or a column of them.

        Args:
            name: The price of its bounds comes back under "bounds of" this name.
            size: The number of entries.
            min: The lower bound: one for all entries, or one for each.
            max: The upper bound, likewise.
            guess: The value that the solver starts from.
            integer: Whether it takes whole values only. `solve` refuses that, so it needs a solver of your own.
        """
        lower, upper, start = (np.full(size, value, dtype=float) for value in (min, max, guess))
        check_bounds(f'the variable "{name}"', lower, upper)
        symbols, priced = ca.SX.sym(PREFIX + name, size), (lower < upper) & (not integer)
        if np.isfinite([lower[priced], upper[priced]]).any():
            label = f"bounds of {name}"
            while label in self._blocks or any(limit.name == label for limit in self._export.problem.limits):
                label += "'"
            self._blocks[label] = Block(symbols, lower, upper, None if size == 1 else range(size), bounds=True)
        unpriced = np.where(priced, -math.inf, lower), np.where(priced, math.inf, upper)
        self._unknowns.append(Unknowns(symbols, *unpriced, start, np.full(size, float(integer))))
        return symbols

    def add(self, name: str, constraint: Expression) -> None:
        """Add a constraint.

        Args:
            name: The name under which the plan reports its value and its price.
            constraint: A comparison with `<=`, `>=` or `==`, of numbers or of columns.
        """
        if name in self._blocks or any(name in (x.name, x.title) for x in self._export.problem.limits):
            raise name_taken(name)
        comparisons = ca.densify(ca.vec(self._own(constraint, f'constraint "{name}"'))).elements()
        bodies, lower, upper = zip(*(_sides(name, comparison) for comparison in comparisons), strict=True)
        self._blocks[name] = _block(bodies, lower, upper, None if len(bodies) == 1 else range(len(bodies)))

    def maximize(self, objective: Expression) -> None:
        """Maximize this `objective` in place of the profit."""
        self.objective = self._own(objective, "the objective")

    def minimize(self, objective: Expression) -> None:
        """Minimize this `objective` in place of maximizing the profit."""
        self.objective = -self._own(objective, "the objective")

    def _own(self, expression: Expression, what: str) -> Expression:
        free_symbols(self._unknowns, symbolic := _symbolic(expression, what), what)
        return symbolic

    def value(self, expression: Expression) -> Any:
        """The value of an `expression` at the last solution."""
        symbols = ca.symvar(expression := self._own(expression, "the expression"))
        if not self._solution or any(symbol.element_hash() not in self._solution for symbol in symbols):
            raise InputError("this expression has no value yet. Call solve on the model first.")
        numbers = [self._solution[symbol.element_hash()] for symbol in symbols]
        return ca.Function("value", [ca.vertcat(ca.SX(0, 1), *symbols)], [expression])(numbers).full().squeeze()[()]


def parts_of(model: CasadiModel) -> Parts:
    containers = model._standard, model._blocks, model._unknowns, model._solution, model._windows
    return Parts(model._export, *containers, model.profit, model.objective)


def algebra_of(model: CasadiModel) -> Algebra:
    limits = model._export.problem.limits
    return Algebra(parts_of(model), [limit.name for limit in limits if limit.name in model._blocks])


def _apply(traced: Any, values: Sequence[Expression], _title: str) -> list[Expression]:
    return list(traced(ca.SX(ca.vertcat(*values))).elements())


def _map(function: RowFunction, rows: Sequence[Sequence[Expression]]) -> list[Any]:
    """The function is traced once, since an operation on symbols costs far more in Python than inside CasADi."""
    symbols = ca.SX.sym("row", len(rows[0]))
    traced = ca.Function("row", [symbols], [ca.densify(ca.SX(ca.vertcat(*function(symbols.elements()))))])
    columns = ca.reshape(ca.SX(ca.vertcat(*chain.from_iterable(rows))), -1, len(rows))
    return _nested(traced.map(len(rows))(columns).elements(), (len(rows), traced.numel_out()))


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
