"""A transcription as IPOPT gets it, scaled about a guess.

    variables:  states by node | controls | excesses
    rows:       defects by node | each limit's rows

A limit that reads the market's state is elastic: it may be broken by an excess, which costs a penalty. So the NLP is
always feasible, its optimum is the problem's once the penalty is above the limit's price, and an excess that no
penalty removes shows how far the limit can be met.
"""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.nlp.assembly import Matrices, Sparse, assemble, node_functions
from bassopt.nlp.point import Point
from bassopt.nlp.program import Functions, Outcome, Program
from bassopt.nlp.scales import Scales

# A control below this share of its scale may be on its bound but for the barrier.
ON_BOUND = 1e-6
# What a floored effort is worth for its own sake, as a share of its cost.
TIE_BREAK = 1e-7
# A share of the market, of the peak spend or of a row's size that counts as nothing.
NOBODY = 1e-7


class Solved(NamedTuple):
    """An NLP's solution, with money per consumer. It is `held_back` if an effort is the most that the mesh allows."""

    effort: Array
    states: Array
    prices: Array
    defect_multipliers: Array
    held_back: bool


class ScaledProgram:
    """`damping` makes a stand-in's NLP pay so many times more for the curvature of its cost, away from the guess."""

    def __init__(self, guess: Point, scales: Scales, damping: float = 0.0) -> None:
        self._guess, self._transcription, self._damping = guess, guess.transcription, damping
        self._scales = scales
        self._least, self._most = self._control_bounds()
        # An excess is measured by what it costs.
        self._excess_scale = scales.money / guess.transcription.penalty

        (lower, upper), excesses = self._row_bounds(), guess.transcription.excesses
        slack = np.where(excesses.side > 0, *(part[excesses.row] for part in guess.slack))
        excess = np.zeros(excesses.size)
        np.maximum.at(excess, excesses.variable, -slack / guess.row_sizes[excesses.row] / self._excess_scale)
        states, control = guess.run.states / scales.states, guess.transcription.control(guess.effort) / scales.controls

        def stacked(for_states: Array | float, for_controls: Array | float, for_excesses: Array | float) -> Array:
            parts = zip((for_states, for_controls, for_excesses), (states.size, len(control), len(excess)), strict=True)
            return np.concatenate([part + np.zeros(size) for part, size in parts])

        self.program = Program(
            *self._assemble(),
            stacked(states.ravel(), control, excess),
            stacked(-np.inf, self._least, 0.0),
            stacked(np.inf, self._most, np.inf),
            np.append(np.zeros(states.size), lower / scales.rows),
            np.append(np.zeros(states.size), upper / scales.rows),
            np.append(guess.adjoint.multipliers * scales.states, guess.prices * scales.rows) / scales.money,
            stacked(0.0, self._bound_prices(), 1.0 * (excess == 0)),
        )

    def solution(self, outcome: Outcome) -> Solved:
        scales, size, shape = self._scales, self._scales.states.size, self._scales.states.shape
        controls = slice(size, size + len(scales.controls))
        control = np.maximum(outcome.x[controls], self._least)
        return Solved(
            self._transcription.expand(self._effort(control, -outcome.bound_multipliers[controls])),
            outcome.x[:size].reshape(shape) * scales.states,
            outcome.multipliers[size:] * scales.money / scales.rows,
            outcome.multipliers[:size].reshape(shape) * scales.money / scales.states,
            self._transcription.restrained and bool((control > 0.99 * self._most).any()),
        )

    def _effort(self, control: Array, push: Array) -> Array:
        """That of each variable. Its lower bound's multiplier is the `push`, or its upper one's if that is negative."""
        guess, transcription, scales = self._guess, self._transcription, self._scales
        effort = transcription.from_control(control * scales.controls)[0]
        # An interior point method ends a hair inside each bound that binds. Of a level, a hair may still buy much.
        usual_effort, usual_level = transcription.from_control(scales.controls)
        cost = transcription.gather(guess.unit_cost) * usual_level / scales.money
        is_useless = transcription.gather(guess.adjoint.by_effort) <= 0
        is_pushed = (push > 10 * control * cost) | (is_useless & (transcription.floored == 0))
        is_idle = (control < ON_BOUND) & is_pushed & (is_useless | (effort < 10 * ON_BOUND * usual_effort))
        if not guess.campaign.stirs(np.asarray(transcription.expand(effort * ~is_idle).any(axis=(0, 1)))):
            is_idle |= transcription.floored == 0
        return np.asarray(effort * ~is_idle)

    def _row_bounds(self) -> tuple[Array, Array]:
        """A row that holds once nobody is left and nothing is spent has no bounds. Nothing moves it, so if it
        tended to its bound, as a share of the sales does, its multiplier would be arbitrary."""
        guess, transcription, rows = self._guess, self._transcription, self._transcription.rows
        totals = guess.run.path.totals
        spend = (guess.run.audience * guess.run.level).sum(axis=-1)
        is_over = (spend <= NOBODY * spend.max()) & (totals[:, :, 1].sum(axis=-1) < NOBODY)
        moves = np.bincount(rows.row, ~is_over.ravel()[rows.node], len(rows.owner)) > 0
        # Only a user's own rule fades so. A built-in floor holds up real spend, however small beside an impulse.
        is_own = np.array([limit.function is not None for limit in guess.campaign.limits], dtype=bool)[rows.owner]
        rests = is_own & ~moves & (np.abs(np.minimum(*guess.slack)) < NOBODY * guess.row_sizes)
        is_void, (lower, upper) = rests | (self._out_of_reach() & (guess.violations < NOBODY)), transcription.bounds
        return np.where(is_void, -np.inf, lower), np.where(is_void, np.inf, upper)

    def _out_of_reach(self) -> Mask:
        """The rows of a user's rule on the spend alone at times when nothing may be spent, as after the campaign."""
        guess, transcription, rows = self._guess, self._transcription, self._transcription.rows
        found, is_closed = np.zeros(len(rows.owner), dtype=bool), (transcription.variable < 0).all(axis=-1).ravel()
        for place, limit in enumerate(guess.campaign.limits):
            if limit.function and limit.kind == "pointwise" and is_closed.any():
                weights, own = transcription.row_weights((rows.owner == place) * 1.0), rows.owner[rows.row] == place
                reads_states = guess.run.pullback(np.zeros(1), weights)[0].any(axis=-1).ravel()
                found[rows.row[own]] = (is_closed & ~reads_states)[rows.node[own]]
        return found

    def _control_bounds(self) -> tuple[Array | float, Array | float]:
        """The upper ones recede with each new guess that meets them. One that is far out of reach is none."""
        guess, transcription, campaign = self._guess, self._transcription, self._guess.campaign
        if not transcription.restrained:
            return 0.0, np.inf
        followed = transcription.average(transcription.followed)
        most = np.minimum(np.maximum(followed, 2 * guess.effort), campaign.effort(1e200))
        with np.errstate(over="ignore"):
            scaled = transcription.control(most) / self._scales.controls
        return 0.0, np.where(scaled < 1e6, scaled, np.inf)

    def _bound_prices(self) -> Array | float:
        """What a small step from 0 would lose, for each control that is there."""
        guess, transcription, step = self._guess, self._transcription, 1e-6
        if guess.effort.all():
            return 0.0
        effort, level = transcription.from_control(step * self._scales.controls)
        gain = transcription.gather(guess.adjoint.by_effort) * effort
        gain += transcription.gather(guess.adjoint.by_level) * level
        return np.where(guess.effort > 0, 0.0, np.maximum(-gain, 0.0) / (step * self._scales.money))

    def _tie_break(self) -> Array:
        """A trace of worth for each floored effort, so that money which buys nothing is spread evenly in time."""
        guess, transcription, campaign = self._guess, self._transcription, self._guess.campaign
        if not transcription.floored.any():
            return np.zeros_like(guess.unit_cost)
        cost = guess.unit_cost * transcription.expand(transcription.floored)
        floors = np.array([limit.demands_spend for limit in campaign.limits])[transcription.rows.owner]
        asked = transcription.bounds[0][floors]
        # It is a share of the cost at about the least level that any floor asks for.
        share = (asked / np.maximum(guess.rows[floors], asked)).min(initial=1.0)
        level = share * np.vdot(cost, guess.run.level) / max(cost.sum(), 1e-300)
        effort = campaign.effort(np.full(campaign.controls, level))
        # Beside a channel that buys something, however little at first, one that buys nothing is no rival.
        is_lifting = campaign.matrix.any(axis=(0, 1, 2))
        cost = cost * np.where(~is_lifting & (cost * is_lifting).any(axis=-1, keepdims=True), 1e-3, 1.0)
        return np.asarray(TIE_BREAK * cost * (campaign.slope(effort) - campaign.slope(0 * effort)))

    def _inputs(self) -> Array:
        """Those of `node_functions` at each node."""
        guess, transcription, slots = self._guess, self._transcription, self._guess.run.system.model.slots
        inputs = guess.adjoint.inputs
        if self._damping:
            inputs, cost = inputs.copy(), self._damping * guess.unit_cost
            on_controls = slice(slots.modifier.stop - 2 * cost.shape[-1], slots.modifier.stop)
            inputs[..., on_controls] += np.dstack([cost * guess.campaign.slope(guess.run.effort), -cost])
            inputs[..., slots.reach] /= 1 + self._damping
        return np.dstack([transcription.expand(transcription.in_levels), inputs[..., slots.level.stop :]])

    def _assemble(self) -> tuple[Functions, Array]:
        guess, transcription, scales = self._guess, self._transcription, self._scales
        system, mesh, rows, excesses = guess.run.system, guess.mesh, transcription.rows, transcription.excesses
        scale, nodes, size = scales.states, mesh.times.size, scales.states.shape[-1]
        # Row 0 is the objective.
        state = np.arange(scale.size).reshape(scale.shape)
        defect, limit = 1 + state, 1 + scale.size + np.arange(len(rows.owner))
        excess = scale.size + len(scales.controls) + np.arange(excesses.size)
        height, width = 1 + scale.size + len(limit), scale.size + len(scales.controls) + excesses.size

        inflow, differentiation = mesh.radau.inflow[:, None], mesh.radau.differentiation[..., None]
        relief = excesses.side * self._excess_scale * (guess.row_sizes / scales.rows)[excesses.row]
        linear = Sparse.of(
            (height, width),
            (defect[:, :, None], state[:, None], differentiation * scale[:, None] / scale[:, :, None]),
            (defect[1:], state[:-1, -1:], -inflow * scale[:-1, -1:] / scale[1:]),
            (0, excess, 1.0),
            (limit[excesses.row], excess[excesses.variable], relief),
        )
        constant = np.zeros(height)
        constant[defect[0]] = inflow * system.start / scale[0]

        objective = np.dstack([transcription.profit, self._tie_break()]).reshape(nodes, -1)
        objective[:, system.model.columns.modifier] = 1.0
        weighed = np.flatnonzero(objective.any(axis=0))
        term, output = np.nonzero(guess.campaign.limit_weights[rows.owner[rows.row]])
        used = np.union1d(weighed, output)
        first = np.arange(nodes) * (size + len(used))
        steps = (mesh.steps[:, None, None] / scale).reshape(nodes, -1)
        gather = Sparse.of(
            (height, nodes * (size + len(used))),
            (defect.reshape(nodes, -1), first[:, None] + np.arange(size), -steps),
            (0, first[:, None] + size + used.searchsorted(weighed), -objective[:, weighed] / scales.money),
            (
                limit[rows.row[term]],
                first[rows.node[term]] + size + used.searchsorted(output),
                transcription.term_weights[term, output] / scales.rows[rows.row[term]],
            ),
        )

        variable = transcription.variable
        columns = np.dstack([state, np.where(variable >= 0, scale.size + variable, -1)]).ravel()
        factors = np.dstack([scale, transcription.expand(scales.controls)]).ravel()
        select = Sparse.of((len(columns), width), (np.arange(len(columns)), columns, factors))
        node = node_functions(system.model, guess.campaign, used)
        matrices = Matrices(linear, gather, select, self._ripples(scale.size + variable, width))
        return assemble(node, matrices, constant, self._inputs())

    def _ripples(self, columns: Indices, width: int) -> Sparse:
        """The rows whose squares are the price of the controls' ripples, one for each interval and channel."""
        transcription, scales = self._transcription, self._scales
        if not transcription.is_smoothed:
            return Sparse((0, width), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        prices, ripple = transcription.ripple_prices[:, None], transcription.mesh.radau.ripple[:, None]
        rows = np.arange(prices.size).reshape(prices.shape)
        values = np.sqrt(prices / scales.money) * ripple * transcription.expand(scales.controls)
        return Sparse.of((prices.size, width), (rows, np.where(prices > 0, columns, -1), values))


class GeneralProgram(ScaledProgram):
    """That of a general campaign, whose controls have bounds of their own and may matter after the market is gone."""

    def _control_bounds(self) -> tuple[Array, Array]:
        lower, upper = self._guess.campaign.bounds[:, self._transcription.column] / self._scales.controls
        return lower, upper

    def _effort(self, control: Array, push: Array) -> Array:
        """An interior point method ends a hair inside each bound that binds, and nearer than its multiplier is to 0."""
        transcription = self._transcription
        share = transcription.durations / transcription.mesh.edges[-1]
        effort = transcription.from_control(control * self._scales.controls)[0]
        for bound, scaled, side in zip(self._guess.campaign.bounds, (self._least, self._most), (1, -1), strict=True):
            distance = side * (control - scaled)
            is_on = (distance < ON_BOUND) & (side * push >= distance * share) & (transcription.floored == 0)
            effort = np.where(is_on | (distance <= 0), bound[transcription.column], effort)
        return effort

    def _bound_prices(self) -> Array | float:
        guess, transcription, scales = self._guess, self._transcription, self._scales
        with np.errstate(invalid="ignore"):
            slope = guess.adjoint.by_effort + guess.adjoint.by_level * guess.campaign.slope(guess.run.effort)
        loss = np.nan_to_num(-transcription.gather(slope) * scales.controls / scales.money, posinf=0.0, neginf=0.0)
        lower, upper = guess.campaign.bounds[:, transcription.column]
        return np.where(np.where(loss > 0, lower, upper) == guess.effort, loss, 0.0)

    def _row_bounds(self) -> tuple[Array, Array]:
        is_void = self._out_of_reach() & (self._guess.violations < NOBODY)
        lower, upper = self._transcription.bounds
        return np.where(is_void, -np.inf, lower), np.where(is_void, np.inf, upper)
