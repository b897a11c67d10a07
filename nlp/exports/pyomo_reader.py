"""A Pyomo export with a modeler's changes, read into CasADi so that no IPOPT executable is needed."""

import math
from collections.abc import Collection
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from bassopt.formulations.arrays import Expression
from bassopt.formulations.errors import InputError
from bassopt.nlp.exports.algebra import Algebra, Solution, agree
from bassopt.nlp.exports.casadi_model import Block, CasadiModel, parts_of
from bassopt.nlp.exports.pyomo_model import flat, variables_of
from bassopt.nlp.exports.statement import DEFINITIONS
from bassopt.nlp.exports.translation import to_casadi

# Anything else, such as a disjunction, states a rule that IPOPT would never see.
_READABLE = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Param, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
    *(pyo.BooleanVar, pyo.ExternalFunction),
)


class PyomoReader:
    def __init__(self, model: Any) -> None:
        _check_components(model)
        self._model, self._twin = model, CasadiModel(model._export)
        self._parts, self._symbols = parts_of(self._twin), ComponentMap()
        self._rows: dict[str, list[Any]] = {}
        self._read_variables()
        self._rule_out_spend()
        self._check_definitions()
        exported = dict(self._parts.blocks)
        self._read_constraints(exported)
        self._sign = self._read_objective()

        blocks = self._parts.blocks
        built_in = [name for name, block in blocks.items() if name in exported and _same(exported[name], block)]
        self.algebra, self.dropped = Algebra(self._twin, built_in), set(exported) - set(built_in)

    def _read_variables(self) -> None:
        """Pair the exported variables with the twin's, which take on their bounds."""
        own = self._parts.unknowns[0]
        variables = [variable for part in variables_of(self._model) for variable in flat(part)]
        for place, (variable, symbol) in enumerate(zip(variables, own.symbols.elements(), strict=True)):
            self._symbols[variable] = symbol
            lower, own.upper[place] = _bounds(variable)
            own.lower[place] = max(lower, own.lower[place])

    def _read_constraints(self, exported: Collection[str]) -> None:
        """Put the active constraints in place of the twin's. A limit that had no rows to export keeps its name."""
        taken = {limit.name for limit in self._parts.export.problem.limits}.difference(exported)
        self._parts.blocks.clear()
        for component in self._model.component_objects(pyo.Constraint, active=True, descend_into=True):
            rows = {index: row for index, row in component.items() if row.active}
            if component.name in DEFINITIONS or not rows:
                continue
            if (name := _name_of(component, self._model)) in taken or name in self._rows:
                raise InputError(f'two constraints are named "{name}". Rename one.')
            self._parts.blocks[name], self._rows[name] = self._block(name, rows), list(rows.values())

    def _rule_out_spend(self) -> None:
        """Spend that is held at 0 holds its effort there, which its equation says only through a vanishing slope."""
        export, own = self._parts.export, self._parts.unknowns[0]
        states, efforts = len(self._model.state), len(self._model.effort)
        variable = export.transcription.variable.ravel()
        spend = slice(states + efforts, states + efforts + len(variable))
        held = (own.upper[spend] == 0) & (variable >= 0)
        own.upper[states + variable[held]] = 0.0
        own.lower[spend][held], own.upper[spend][held] = -math.inf, math.inf

    def _symbol(self, variable: Any) -> Expression:
        if variable not in self._symbols:
            lower, upper = _bounds(variable)
            self._symbols[variable] = self._twin.variable(
                variable.name, min=lower, max=upper, guess=variable.value or 0.0
            )
        return self._symbols[variable]

    def _block(self, name: str, rows: dict[Any, Any]) -> Block:
        bodies, lower, upper = [], [], []
        for row in rows.values():
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            bodies.append(to_casadi(body, self._symbol, name))
            lower.append(-math.inf if low is None else low)
            upper.append(math.inf if high is None else high)
        index = None if None in rows else list(rows)
        return Block(ca.vertcat(*bodies), np.array(lower, dtype=float), np.array(upper, dtype=float), index)

    def _read_objective(self) -> float:
        objectives = list(self._model.component_data_objects(pyo.Objective, active=True, descend_into=True))
        if len(objectives) != 1:
            raise InputError(
                f"the model has {len(objectives)} active objectives, but it needs one. "
                "Call model.profit.deactivate() when you add your own."
            )
        sign = 1.0 if objectives[0].sense == pyo.maximize else -1.0
        self._twin.objective = sign * to_casadi(objectives[0].expr, self._symbol, objectives[0].name)
        return sign

    def _definitions(self) -> dict[str, list[Any]]:
        """The model's own equations, in the order of the twin's."""
        model = self._model
        keys = [(s, t) for t in model.t for s in model.states], [(c, t) for t in model.t for c in model.channels]
        return {
            name: [model.component(name)[key] for key in index]
            for name, index in zip(DEFINITIONS, (*keys, model.t, model.t), strict=True)
        }

    def _check_definitions(self) -> None:
        """A plan is the problem's own dynamics under a schedule, so those equations have to stand as exported."""
        try:
            definitions = self._definitions()
        except (KeyError, TypeError):
            definitions = {}
        for name in DEFINITIONS:
            rows = definitions.get(name, [])
            if rows and all(row.active and row.equality for row in rows):
                block = self._block(name, dict(enumerate(rows)))
                if agree(ca.fabs(block.body - block.upper), ca.fabs(self._parts.standard[name].body)):
                    continue
            raise InputError(
                f"model.{name} was changed or switched off, so the result would be no plan for this problem. "
                "Change the Problem and export it again, or solve this model with a Pyomo solver."
            )

    def load(self, solution: Solution) -> None:
        """Put the values and the duals into the model. Pyomo's dual is d objective / d bound, in either sense."""
        values = self._twin.value(ca.vertcat(*self._symbols.values()))
        for variable, value in zip(self._symbols, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if self._model.component("dual") is None:
            self._model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._model.dual.clear()
        for rows, prices in ((self._definitions(), solution.standard), (self._rows, solution.prices)):
            for name, block in rows.items():
                for row, price in zip(block, prices[name].tolist(), strict=True):
                    self._model.dual[row] = self._sign * price


def _check_components(model: Any) -> None:
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype not in _READABLE:
            raise InputError(
                f'"{component.name}" is a {component.ctype.__name__}, and IPOPT takes plain constraints only. '
                "Write it as those, or solve the model with a Pyomo solver that takes it."
            )


def _name_of(constraint: Any, model: Any) -> str:
    """A limit's own name, which its component may lack. Any other constraint goes by its full name."""
    limits = model._limits if constraint.parent_block() is model else {}
    return str(limits.get(constraint.local_name, constraint.name))


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f'the variable "{variable.name}" is fixed but has no value. Give it one.')
        return variable.value, variable.value
    if not variable.is_continuous():
        raise InputError(
            f'the variable "{variable.name}" is an integer, and IPOPT takes continuous ones only. '
            "Fix it at each value in turn, relax it, or solve the model with a Pyomo solver for integers."
        )
    return -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub


def _same(one: Block, other: Block) -> bool:
    same_bounds = np.array_equal(one.lower, other.lower) and np.array_equal(one.upper, other.upper)
    return same_bounds and agree(one.body, other.body)
