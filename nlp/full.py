"""The full NLP: states and efforts at every node are variables, with exact sparse derivatives.

Each nonlinear term belongs to one node, so the derivatives are block diagonal between constant sparse maps. Only one
node is ever differentiated, and a new mesh costs almost nothing to build.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression, Indices
from bassopt.formulations.networks import in_symbols
from bassopt.formulations.problem import Problem
from bassopt.nlp.coordinates import Coordinate
from bassopt.nlp.ledger import FIRST_LIMIT, Ledger
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW, WEIGHTS
from bassopt.nlp.point import Point
from bassopt.nlp.program import Functions, Outcome, Program
from bassopt.nlp.shelf import Shelf
from bassopt.nlp.symbolic import Symbolic, symbolic
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription


class _Node(NamedTuple):
    """One node's `terms` (h F, its part of the objective, and of each limit), their Jacobian and their Hessian."""

    terms: Any
    jacobian: Any
    hessian: Any


_NODES: Shelf[_Node] = Shelf(32)
_PROGRAMS: Shelf[Functions] = Shelf(64)


class FullForm:
    """The variables are the states, node by node, and then the scaled efforts. The rows are defects, then limits."""

    linearized = False

    def __init__(self, guess: Point) -> None:
        self._transcription = transcription = guess.transcription
        self._guess = guess.run
        system, problem, mesh, rows = transcription.system, guess.problem, transcription.mesh, transcription.rows
        equations = system.equations[0]
        assert in_symbols(equations)
        self._model, self._constants = symbolic(equations, len(problem.rates.segments)), equations.constants
        self._coordinate = coordinate = Coordinate.of(problem)
        self._scales = scales = guess.scales
        self._states = states = guess.run.orbit.states[0]

        structure = (self._model, transcription.ledger, coordinate, (system.matrix[0] != 0).tobytes())
        node = _NODES.get(structure, lambda: _node(self._model, transcription.ledger, problem, system.matrix[0] != 0))
        pattern = (node, transcription.variable.tobytes(), rows.row.tobytes())
        functions = _PROGRAMS.get(pattern, lambda: _assemble(node, states.shape[-1], transcription))

        effort, typical = guess.effort, transcription.average(scales.effort)
        self._unit = unit = coordinate.at(np.maximum(typical, effort))
        steps = np.broadcast_to(mesh.steps[:, None], mesh.times.shape)
        row_weights = rows.weight / np.append(scales.rows, 1.0)[rows.row]
        units = transcription.expand(unit) + (transcription.variable < 0)
        local = np.dstack([mesh.times, steps, units, -transcription.objective / scales.money, row_weights])
        shared = [system.base[0].ravel(), system.matrix[0][system.matrix[0] != 0], self._constants]
        parameters = np.concatenate([system.start[0], *shared, transcription.numbers, local.ravel()])

        lower, upper = (np.append(np.zeros(states.size), bound / scales.rows) for bound in transcription.bounds)
        least, most = coordinate.bounds(transcription.effort_bounds(effort), unit)
        self.program = Program(
            functions,
            parameters,
            np.append(states, coordinate.at(effort) / unit),
            np.append(np.full(states.size, -np.inf), least),
            np.append(np.full(states.size, np.inf), most),
            lower,
            upper,
            self._multipliers(guess),
            np.append(np.zeros(states.size), guess.bound_prices() * coordinate.stretch(effort) * unit / scales.money),
        )

    def _multipliers(self, guess: Point) -> Array:
        """The multipliers that go with the guess: its discrete adjoint."""
        costates = guess.hamiltonian.costates
        assert costates is not None
        defects = (costates + _adopters_worth(self._guess, self._states)) * WEIGHTS[:, None]
        return np.asarray(np.append(defects, guess.prices * self._scales.rows) / self._scales.money)

    def run_at(self, effort: Array) -> Run:
        return self._transcription.system.run(self._transcription.mesh, effort, self._guess)

    def solution(self, outcome: Outcome) -> tuple[Array, Array]:
        """The efforts, and the price of each row per consumer."""
        scales, size = self._scales, self._states.size
        effort = self._transcription.expand(self._coordinate.effort(np.maximum(outcome.x[size:], 0.0) * self._unit))
        return effort, outcome.multipliers[size:] * scales.money / scales.rows

    def costates(self, outcome: Outcome) -> Array:
        """The costates that the defects' multipliers give."""
        states, defects = (x[: self._states.size].reshape(self._states.shape) for x in (outcome.x, outcome.multipliers))
        return costates_from(self._guess, states, defects * self._scales.money)


def costates_from(run: Run, states: Array, multipliers: Array) -> Array:
    """The paper's costates, from the multipliers per consumer of the defects at these states on a run's mesh."""
    return multipliers / WEIGHTS[:, None] - _adopters_worth(run, states)


def _adopters_worth(run: Run, states: Array) -> Array:
    """The term by which the NLP's costates differ from the paper's, since revenue is integrated by parts."""
    equations = run.system.equations[0]
    assert in_symbols(equations)
    model, worth = symbolic(equations, run.totals.shape[-1]), run.worth[0].reshape(*states.shape[:2], -1)
    idle = np.zeros(model.rates.numel()), equations.constants, np.zeros(states.shape[-1])
    return model.pullback(states, *idle, worth)[0]


def _node(model: Symbolic, ledger: Ledger, problem: Problem, reaches: Array) -> _Node:
    channels, entries = len(problem.rates.channels), ledger.entries.numel()
    scaled, scale = ca.SX.sym("effort", channels), ca.SX.sym("scale", channels)
    base, slopes = ca.SX.sym("base", model.rates.numel()), ca.SX.sym("slopes", int(reaches.sum()))
    t, step, objective = ca.SX.sym("t"), ca.SX.sym("step"), ca.SX.sym("objective", entries)
    row_weights = ca.SX.sym("rows", entries - FIRST_LIMIT)

    (effort, level), rates = Coordinate.of(problem).symbols(scale * scaled), ca.SX(base)
    for slope, (rate, channel) in zip(slopes.elements(), np.argwhere(reaches.reshape(-1, channels)), strict=True):
        rates[int(rate)] += slope * effort[int(channel)]
    rhs, totals = model.function(model.x, rates, model.constants)
    ledgered = ledger.function(level, rates, totals, t, ledger.numbers)
    limits = [weight * ledgered[FIRST_LIMIT + place] for place, weight in enumerate(row_weights.elements())]
    terms = ca.densify(ca.vertcat(step * rhs, ca.dot(objective, ledgered), *limits))

    variables, multipliers = ca.vertcat(model.x, scaled), ca.SX.sym("multipliers", terms.numel())
    shared = ca.vertcat(base, slopes, model.constants, ledger.numbers)
    inputs = [variables, shared, ca.vertcat(t, step, scale, objective, row_weights)]
    return _Node(
        ca.Function("terms", inputs, [terms]),
        ca.Function("jacobian", inputs, [ca.jacobian(terms, variables)]),
        ca.Function("hessian", [*inputs, multipliers], [ca.hessian(ca.dot(multipliers, terms), variables)[0]]),
    )


def _picking(index: Indices, columns: int, values: Array | None = None) -> Any:
    """The sparse matrix whose row i holds `values[i]`, or 1, in column `index[i]`, and nothing where that is -1."""
    rows = np.flatnonzero(index >= 0)
    nonzeros = np.ones(len(rows)) if values is None else values[rows]
    return ca.DM.triplet(rows.tolist(), index[rows].tolist(), ca.DM(nonzeros.tolist()), len(index), columns)


def _assemble(node: _Node, size: int, transcription: Transcription) -> Functions:
    intervals, nodes = len(transcription.mesh), len(transcription.mesh) * DEGREE
    states = np.arange(nodes * size).reshape(nodes, size)
    efforts, limits = transcription.variable.reshape(nodes, -1), transcription.rows.row.reshape(nodes, -1)
    variables, rows = states.size + transcription.variables, states.size + len(transcription.rows.owner)

    def after_states(index: Indices) -> Indices:
        return np.where(index >= 0, index + states.size, -1)

    select = _picking(np.hstack([states, after_states(efforts)]).ravel(), variables)
    row = np.hstack([states, np.full((nodes, 1), -1), after_states(limits)])
    to_rows = _picking(row.ravel(), rows, np.where((row >= 0) & (row < states.size), -1.0, 1.0).ravel()).T
    to_objective = _picking(np.tile(np.where(np.arange(row.shape[1]) == size, 0, -1), nodes), 1).T
    handover = ca.kron(_picking(np.arange(intervals) - 1, intervals), ca.sparsify(np.outer(INFLOW, np.eye(DEGREE)[-1])))
    differences = ca.kron(ca.kron(ca.DM.eye(intervals), DIFFERENTIATION) - handover, ca.DM.eye(size))
    linear = ca.diagcat(differences, ca.DM(rows - states.size, variables - states.size))

    x = ca.MX.sym("x", variables)
    p = ca.MX.sym("p", size + node.terms.size1_in(1) + nodes * node.terms.size1_in(2))
    start, shared, local = ca.vertsplit(p, [0, size, size + node.terms.size1_in(1), p.numel()])
    arguments = [ca.reshape(ca.densify(select @ x), -1, nodes), shared, ca.reshape(local, -1, nodes)]

    def blocks(function: Any, *more: Expression) -> Expression:
        diagonal = ca.kron(ca.Sparsity.diag(nodes), function.sparsity_out(0))
        return ca.sparsity_cast(function.map(nodes)(*arguments, *more), diagonal)

    terms, jacobian = ca.vec(node.terms.map(nodes)(*arguments)), blocks(node.jacobian)
    inflow = ca.vertcat(ca.vec(start @ ca.DM(INFLOW).T), ca.DM.zeros(rows - DEGREE * size))
    f, g = ca.densify(to_objective @ terms), ca.densify(linear @ x + to_rows @ terms - inflow)
    of_f, of_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", rows)
    multipliers = ca.reshape(ca.densify(of_f * to_objective.T + to_rows.T @ of_g), -1, nodes)
    return Functions(
        ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]),
        ca.Function("grad_f", [x, p], [f, ca.densify((to_objective @ jacobian @ select).T)]),
        ca.Function("jac_g", [x, p], [g, linear + to_rows @ jacobian @ select]),
        ca.Function("hess_lag", [x, p, of_f, of_g], [ca.triu(select.T @ blocks(node.hessian, multipliers) @ select)]),
    )
