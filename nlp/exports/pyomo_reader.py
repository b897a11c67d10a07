"""A Pyomo export with a modeler's changes, read into CasADi so that no IPOPT executable is needed."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import InputError
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.casadi_model import CasadiModel, parts_of
from bassopt.nlp.exports.optimality import Candidate
from bassopt.nlp.exports.parts import Block, agree, are_same, check_bounds, name_taken, probe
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
        self._check_definitions()
        exported = dict(self._parts.blocks)
        self._read_constraints(exported)
        self._sign = self._read_objective()
        self._read_bounds()
        self._parts.windows.extend(getattr(model, "_windows", ()))

        # A constraint with several windows stays the problem's own only as a whole.
        blocks, titles = self._parts.blocks, {limit.name: limit.title for limit in model._export.problem.limits}
        self.dropped = {
            titles[name] for name in exported if not (name in blocks and _same(exported[name], blocks[name]))
        }
        built_in = [name for name in blocks if name in exported and titles[name] not in self.dropped]
        self.algebra = Algebra(parts_of(self._twin), built_in)

    def _read_variables(self) -> None:
        """Pair the exported variables with the twin's."""
        own = self._parts.unknowns[0]
        variables = [variable for part in variables_of(self._model) for variable in flat(part)]
        for place, (variable, symbol) in enumerate(zip(variables, own.symbols.elements(), strict=True)):
            self._symbols[variable] = symbol
            if variable.fixed or not variable.is_continuous():
                (lower, upper), own.integer[place] = _bounds(variable), not variable.fixed
                own.lower[place], own.upper[place] = max(lower, own.lower[place]), min(upper, own.upper[place])
                check_bounds(f'the variable "{variable.name}"', own.lower[[place]], own.upper[[place]])

    def _read_constraints(self, exported: Collection[str]) -> None:
        """Put the active constraints in place of the twin's. A limit that had no rows to export keeps its name."""
        taken = {limit.name for limit in self._parts.export.problem.limits}.difference(exported)
        self._parts.blocks.clear()
        components = self._model.component_objects(pyo.Constraint, active=True, descend_into=True)
        # A Reference shows rows that another component holds, and each row counts once.
        seen = ComponentSet()
        for component in sorted(components, key=lambda component: component.is_reference()):
            rows = {index: row for index, row in component.items() if row.active and row not in seen}
            seen.update(rows.values())
            if component.name in DEFINITIONS or not rows:
                continue
            if (name := _name_of(component, self._model)) in taken or name in self._rows:
                raise name_taken(name)
            self._parts.blocks[name], self._rows[name] = self._block(name, rows), list(rows.values())

    def _read_bounds(self) -> None:
        """Each component's bounds become a block, or one for each channel, state or control that it holds."""
        model, export, groups = self._model, self._parts.export, defaultdict[str, dict[Any, Any]](dict)
        efforts = ComponentMap((variable, place) for place, variable in enumerate(variables_of(model).effort))
        for variable in self._symbols:
            if variable.fixed or not variable.is_continuous():
                continue
            (lower, upper), component, index = _bounds(variable), variable.parent_component(), variable.index()
            name, key, place = component.name, index, efforts.get(variable)
            if place is not None and export.is_own_effort[place]:
                lower, upper = _tightened(index[0], (lower, upper), export.effort_bounds[:, place])
                is_constant = export.transcription.campaign.is_constant[export.transcription.column[place]]
                name, key = f"control[{index[0]}]", None if is_constant else index[1]
            elif place is not None or component is model.spend or component is model.state:
                name, key = f"{name}[{index[0]}]", index[1]
            if component is model.effort:
                check_bounds(f'the variable "{variable.name}"', np.zeros(1), np.array([upper]))
                lower, upper = (
                    lower if lower > 0 else -math.inf,
                    math.inf if upper == export.most_effort[place] else upper,
                )
            if (lower, upper) != (-math.inf, math.inf):
                groups[f"bounds of {name}"][key] = self._symbols[variable], lower, upper
        for name, variables in groups.items():
            if name in self._parts.blocks:
                raise name_taken(name)
            symbols, lows, highs = zip(*variables.values(), strict=True)
            keys = None if None in variables else list(variables)
            self._parts.blocks[name] = Block(
                ca.vertcat(*symbols), np.array(lows, float), np.array(highs, float), keys, bounds=True
            )

    def _symbol(self, variable: Any) -> Expression:
        if variable not in self._symbols:
            if variable.model() is not self._model and hasattr(variable.model(), "_export"):
                raise InputError(
                    f'the variable "{variable.name}" belongs to another export. Use this model\'s own variables.'
                )
            integer = not (variable.fixed or variable.is_continuous())
            lower, upper = _bounds(variable) if variable.fixed or integer else (-math.inf, math.inf)
            self._symbols[variable] = self._twin.variable(
                variable.name, min=lower, max=upper, guess=variable.value or 0.0, integer=integer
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
        # They are compared in numbers, since reading them all into symbols would take longer than the solve.
        symbols = self._parts.unknowns[0].symbols
        point = probe(symbols.numel())
        values = {id(variable): value for variable, value in zip(self._symbols, point, strict=True)}

        def residual(row: Any) -> float:
            _, body, bound = row.to_bounded_expression(evaluate_bounds=True)
            with np.errstate(all="ignore"):
                return float(to_casadi(body, lambda variable: values.get(id(variable), math.nan), name)) - float(bound)

        for name in DEFINITIONS:
            rows = definitions.get(name, [])
            if rows and all(row.active and row.equality for row in rows):
                exported = ca.Function("exported", [symbols], [self._parts.standard[name].body])(point)
                if are_same(np.abs([residual(row) for row in rows]), np.abs(exported.full().ravel())):
                    continue
            raise InputError(
                f"model.{name} was changed or switched off, so the result would be no plan for this problem. "
                "Change the Problem and export it again, or solve this model with a Pyomo solver."
            )

    def point(self) -> tuple[Array, Array | None]:
        """The values in the model, and its duals as multipliers, if it has any."""
        if unset := [variable.name for variable in self._symbols if variable.value is None]:
            raise InputError(f'the variable "{unset[0]}" has no value. Solve the model first, and load its solution.')
        x, dual = np.array([variable.value for variable in self._symbols], dtype=float), self._model.component("dual")
        rows = [row for blocks in (self._definitions(), self._rows) for block in blocks.values() for row in block]
        if not isinstance(dual, pyo.Suffix) or rows[0] not in dual:
            return x, None
        return x, self._sign * np.array([dual.get(row, 0.0) for row in rows], dtype=float)

    def load(self, solution: Candidate) -> None:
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
    lower, upper = -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub
    check_bounds(f'the variable "{variable.name}"', np.array([lower]), np.array([upper]))
    return lower, upper


def _tightened(control: str, bounds: tuple[float, float], declared: Array) -> tuple[float, float]:
    """The bounds that a modeler put on a control, with an infinite one on a side that is still the problem's."""
    (lower, upper), (least, most) = bounds, declared
    if lower < least or upper > most:
        raise InputError(
            f'the bounds of control "{control}" were widened past its own, {least:g} and {most:g}, so the result '
            "would be no plan for this problem. Change its min or max in the Problem, and export it again."
        )
    return lower if lower > least else -math.inf, upper if upper < most else math.inf


def _same(one: Block, other: Block) -> bool:
    same_bounds = np.array_equal(one.lower, other.lower) and np.array_equal(one.upper, other.upper)
    return same_bounds and agree(one.body, other.body)
