"""An export with a modeler's changes, as a scaled NLP, and the way back from its solution."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.nlp.calling import BufferedFunction
from bassopt.nlp.exports.casadi_model import CasadiModel, Unknowns, flatten, parts_of
from bassopt.nlp.exports.statement import Variables
from bassopt.nlp.program import Functions, Outcome, Program
from bassopt.nlp.system import Run


class Solution(NamedTuple):
    """`prices` are d objective / d bound, by the name of the block: the model's own equations under `standard`."""

    x: Array
    objective: float
    values: Mapping[str, Array]
    prices: Mapping[str, Array]
    standard: Mapping[str, Array]


class Algebra:
    """`built_in` names the blocks that are still the problem's own limits. The model's variables come first in x."""

    def __init__(self, model: CasadiModel, built_in: Sequence[str]) -> None:
        self.model, self.built_in, self._parts = model, built_in, parts_of(model)
        self.export, self.blocks, self._standard = self._parts.export, self._parts.blocks, self._parts.standard
        if (objective := ca.SX(model.objective)).numel() != 1:
            raise InputError(f"the objective has {objective.numel()} entries, but it should be one number. Sum it.")
        blocks = [*self._standard.values(), *self.blocks.values()]
        g = ca.vertcat(*(block.body for block in blocks))
        self._unknowns = unknowns = _with_free_symbols(self._parts.unknowns, ca.vertcat(objective, g))
        self._cuts = np.cumsum([len(block.lower) for block in blocks])[:-1]
        self._row_lower = np.concatenate([block.lower for block in blocks])
        self._row_upper = np.concatenate([block.upper for block in blocks])
        self._shapes = [np.shape(part) for part in self.export.values(self.export.guess)]
        self._raw = ca.Function("raw", [unknowns.symbols], [objective, g])

        self._scale = self._variable_scales()
        x = unknowns.symbols
        gradient, jacobian = ca.Function("slopes", [x], [ca.gradient(objective, x), ca.jacobian(g, x)])(unknowns.guess)
        pull = np.nan_to_num(np.abs(gradient.full().ravel()) * self._scale, posinf=0.0)
        self._money = float(self.split(pull).spend.sum() / 4 or pull.max() or 1.0)
        rows, columns = jacobian.sparsity().get_triplet()
        self._row_scale = np.zeros(g.numel())
        np.add.at(self._row_scale, rows, np.nan_to_num(np.abs(jacobian.nonzeros()) * self._scale[columns], posinf=0.0))
        self._row_scale[self._row_scale == 0] = 1.0
        self._functions = self._scaled(x)

    def _variable_scales(self) -> Array:
        """The size of each kind of variable before any change. Efforts and spend get a floor, since they may be 0."""
        problem, values = self.export.problem, self.export.values(self.export.guess)
        sales = float(np.abs(values.sales).max()) or problem.size / self.export.times[-1]
        spend = max(float(values.spend.max()), 1e-4 * problem.compiled.worth * sales)
        effort = max(float(values.effort.max(initial=0.0)), float(problem.compiled.effort(spend / problem.size)))
        scales = flatten(Variables(*map(np.full, self._shapes, (1.0, effort, spend, 1.0, sales))))
        return np.append(scales, np.maximum(np.abs(self._unknowns.guess[len(scales) :]), 1.0))

    def _scaled(self, x: Any) -> Functions:
        z, p = ca.SX.sym("x", x.numel()), ca.SX.sym("p", 0)
        objective, rows = self._raw(z * ca.DM(self._scale))
        f, g = ca.densify(-objective / self._money), ca.densify(rows / ca.DM(self._row_scale))
        of_f, of_g = ca.SX.sym("lam_f"), ca.SX.sym("lam_g", g.numel())
        return Functions(
            ca.Function("nlp", [z, p], [f, g], ["x", "p"], ["f", "g"]),
            ca.Function("grad_f", [z, p], [f, ca.densify(ca.gradient(f, z))]),
            ca.Function("jac_g", [z, p], [g, ca.jacobian(g, z)]),
            ca.Function("hess_lag", [z, p, of_f, of_g], [ca.triu(ca.hessian(of_f * f + ca.dot(of_g, g), z)[0])]),
        )

    def split(self, x: Array) -> Variables:
        """The model's own variables in a vector of all of them."""
        parts = np.split(x, np.cumsum([int(np.prod(shape)) for shape in self._shapes]))
        return Variables(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=False)))

    def program(self, start: Run) -> Program:
        """The NLP that starts from a run."""
        guess, lower, upper = self._unknowns.guess.copy(), self._unknowns.lower.copy(), self._unknowns.upper.copy()
        own = flatten(self.export.values(start))
        guess[: len(own)] = own
        guess = np.clip(guess, lower, upper)
        row_lower, row_upper = self._row_lower / self._row_scale, self._row_upper / self._row_scale
        guess, lower, upper = (part / self._scale for part in (guess, lower, upper))
        return Program(self._functions, np.zeros(0), guess, lower, upper, row_lower, row_upper, None)

    def solution(self, outcome: Outcome) -> Solution:
        x = outcome.x * self._scale
        (objective,), values = BufferedFunction(self._raw)(x)
        prices = np.split(outcome.multipliers * self._money / self._row_scale, self._cuts)
        count = len(self._standard)
        return Solution(
            x,
            float(objective),
            dict(zip(self.blocks, np.split(values, self._cuts)[count:], strict=True)),
            dict(zip(self.blocks, prices[count:], strict=True)),
            dict(zip(self._standard, prices, strict=False)),
        )

    def remember(self, solution: Solution) -> None:
        hashes = (symbol.element_hash() for symbol in self._unknowns.symbols.elements())
        self._parts.solution.clear()
        self._parts.solution.update(zip(hashes, solution.x.tolist(), strict=True))

    def row_sizes(self) -> Mapping[str, Array]:
        return dict(zip(self.blocks, np.split(self._row_scale, self._cuts)[len(self._standard) :], strict=True))

    def keeps_objective(self) -> bool:
        return agree(ca.SX(self.model.objective), self.model.profit)

    def changes(self, solution: Solution) -> tuple[Variables, bool]:
        """What the modeler's changes add to the Lagrangian's gradient, and whether they touch a state or an effort.

        The whole gradient is 0, so their part is minus that of the unchanged model, whatever form they took.
        """
        x = self._unknowns.symbols
        priced = [(self._standard[name], price) for name, price in solution.standard.items()]
        priced += [(self.blocks[name], solution.prices[name]) for name in self.built_in]
        unchanged = self.model.profit - sum(ca.dot(ca.DM(price), block.body) for block, price in priced)
        added = -BufferedFunction(ca.Function("added", [x], [ca.densify(ca.gradient(unchanged, x))]))(solution.x)[0]
        scaled, at = self.split(added * self._scale / self._money), self.split(solution.x / self._scale)
        # An effort at 0 may want to be lower, which is its own bound at work, but not higher.
        on_effort = np.maximum(np.abs(scaled.effort * at.effort), -scaled.effort * (at.effort == 0))
        touches = max(np.abs(scaled.state).max(), on_effort.max(initial=0.0)) > 1e-6
        return self.split(added), bool(touches)


def agree(one: Any, other: Any) -> bool:
    """Whether two expressions are the same function, judged at a point that has nothing special about it."""
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(ca.vertcat(one, other)))
    point = np.random.default_rng(0).uniform(0.2, 0.8, symbols.numel())
    first, second = (value.full() for value in ca.Function("both", [symbols], [ca.SX(one), ca.SX(other)])(point))
    return one.shape == other.shape and bool(np.allclose(first, second, rtol=1e-12, atol=0))


def _with_free_symbols(declared: Sequence[Unknowns], expression: Any) -> Unknowns:
    """All the variables, including any symbol that a modeler made without telling the model."""
    known = {symbol.element_hash() for part in declared for symbol in part.symbols.elements()}
    free = [symbol for symbol in ca.symvar(expression) if symbol.element_hash() not in known]
    parts = [*declared, Unknowns(ca.vertcat(ca.SX(0, 1), *free), *np.outer([-np.inf, np.inf, 0.0], np.ones(len(free))))]
    symbols, *numbers = zip(*parts, strict=True)
    return Unknowns(ca.vertcat(*symbols), *map(np.concatenate, numbers))
