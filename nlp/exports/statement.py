"""The exported model, stated once for both languages.

Spend, adoption and sales are variables of their own, each with an equation that defines it. A modeler's changes
then act on quantities with a plain meaning, and their multipliers can be handed to the Pontryagin module.
A user's own states come last among the states, and their own controls are among the efforts.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array, Expression, Indices, Mask
from bassopt.formulations.campaign import Function
from bassopt.formulations.networks.interface import Vector
from bassopt.formulations.problem import Problem
from bassopt.nlp.model import Inputs, node_of
from bassopt.nlp.system import Run
from bassopt.nlp.tracing import trace
from bassopt.nlp.transcription import Transcription

MAX_STATES = 120
# From this adoption on, efforts are guarded at so many times their guess. Stock IPOPT gets lost in a much wider range.
RUNS_OUT, GUARD = 0.95, 4.0
DEFINITIONS = ("dynamics", "spend_definition", "adoption_definition", "sales_definition")


class Variables(NamedTuple):
    """Numbers or symbols: `state` is [node][state], `spend` is [node][channel], `effort` is by free variable."""

    state: Any
    effort: Any
    spend: Any
    adoption: Any
    sales: Any


RowFunction: TypeAlias = Callable[[Vector], Vector]


class Language(NamedTuple):
    """`ops` has NumPy's functions. `apply(traced, values, title)` gives the results of a user's function, and
    `map(function, rows)` those of one of ours for each row."""

    ops: Any
    apply: Callable[[Any, Vector, str], Vector]
    map: Callable[[RowFunction, Sequence[Vector]], Iterable[Vector]] = map


@dataclass(frozen=True, eq=False)
class Export:
    """A transcription on a fixed mesh, and a `guess` on it: the optimum before any change, where there is one."""

    transcription: Transcription
    guess: Run

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def problem(self) -> Problem:
        return self.transcription.system.problem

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
        return [np.flatnonzero(period == k).tolist() for k in range(self.transcription.campaign.periods or 0)]

    @cached_property
    def effort_at(self) -> Indices:
        """The effort variable of each [node, control], or -1 where it is held at 0."""
        return self.transcription.variable.reshape(len(self.times), -1)

    @cached_property
    def own_controls(self) -> dict[str, Indices]:
        """For each own control, and the price, its effort variable at each node, or -1 once it has ended."""
        campaign = self.transcription.campaign
        return dict(zip(campaign.scope.controls, self.effort_at[:, campaign.is_own].T, strict=True))

    @cached_property
    def is_own_effort(self) -> Mask:
        return np.asarray(self.transcription.campaign.is_own[self.transcription.column])

    @cached_property
    def is_own_state(self) -> Mask:
        return np.array(self.transcription.system.model.dynamics.is_own, dtype=bool).ravel()

    @cached_property
    def effort_bounds(self) -> Array:
        """The problem's own, [2, variable]."""
        return np.asarray(self.transcription.campaign.bounds[:, self.transcription.column])

    @cached_property
    def most_effort(self) -> Array:
        """A guard for other solvers, and no part of the problem. Where the cost of a level fades with a market that
        runs out, a barrier would drive the efforts without limit."""
        transcription, effort = self.transcription, self.guess.effort
        if not transcription.campaign.cost_fades or self.values(self.guess).adoption[-1] < RUNS_OUT:
            return np.full(transcription.variables, np.inf)
        spending = transcription.mesh.covers((0.0, transcription.stop))
        usual = transcription.average(np.maximum(effort, np.median(effort[spending], axis=(0, 1))))
        return np.where((usual > 0) & ~self.is_own_effort, GUARD * usual, np.inf)

    def values(self, run: Run) -> Variables:
        size, places, outputs = (
            self.problem.size,
            self.problem.compiled.outputs,
            run.outputs.reshape(len(self.times), -1),
        )
        return Variables(
            run.states.reshape(len(self.times), -1),
            self.transcription.average(run.effort),
            size * outputs[:, places.spend],
            outputs[:, places.adoption].sum(axis=-1),
            size * outputs[:, places.sales].sum(axis=-1),
        )


class Statement:
    """The transcription's expressions in one language."""

    def __init__(self, export: Export, variables: Variables, language: Language) -> None:
        self._export, self._variables, self._language = export, variables, language
        self._transcription, self._campaign = export.transcription, export.problem.compiled
        self._outputs, self._size = self._campaign.outputs, self._campaign.size
        self._traced: dict[Function, Any] = {}
        self._states = len(variables.state[0])
        results = list(language.map(self._at_node, self._node_rows()))
        self._rhs = [result[: self._states] for result in results]
        self._node_outputs = [result[self._states :] for result in results]

    def _node_rows(self) -> list[Vector]:
        """All that the model reads at each node, in the order that `_at_node` takes it."""
        export, variables, slots = self._export, self._variables, self._export.guess.system.model.slots
        laws = [self._campaign.laws[control] for control in self._transcription.column]
        efforts = [*variables.effort, 0.0]
        levels = [*(law.inverse(u, self._language.ops) for law, u in zip(laws, variables.effort, strict=True)), 0.0]
        # These are the times as the solver's own NLP takes them, which may be just inside an interval's end.
        inputs = export.guess.inputs.reshape(len(export.times), -1)
        return [
            [
                *variables.state[node],
                *(efforts[v] for v in own),
                *(levels[v] for v in own),
                *(variables.adoption[node], variables.sales[node], *variables.spend[node]),
                *inputs[node, slots.t].tolist(),
                *inputs[node, slots.numbers].tolist(),
            ]
            for node, own in enumerate(export.effort_at)
        ]

    def _at_node(self, row: Vector) -> Vector:
        """The states' derivatives, and then the outputs."""
        campaign, equations, values = self._campaign, self._transcription.system.network.equations[0], iter(row)
        sizes = self._states, campaign.controls, campaign.controls, 2 + len(campaign.scope.channels), 1, None
        state, effort, level, named, t, numbers = (list(islice(values, size)) for size in sizes)
        given = Inputs(effort, level, t=t, numbers=numbers, constants=equations.constants.tolist())
        node = node_of(equations, campaign, state, given, self._language.ops, apply=partial(self._apply, named))
        return [*node.rhs, *node.outputs]

    def _apply(self, named: Vector, function: Function, values: Vector) -> Vector:
        """A limit's function reads the `named` variables, so that its rows look like those that a modeler adds."""
        values, scope = list(values), self._campaign.scope
        if any(limit.function is function for limit in self._campaign.limits):
            place = scope.view(range(scope.size))
            places = place.adoption, place.sales, *(place.spend[name] for name in scope.channels)
            for at, variable in zip(places, named, strict=True):
                values[at] = variable
        if function not in self._traced:
            self._traced[function] = trace(function)
        return self._language.apply(self._traced[function], values, function.title)

    def defect(self, node: int, state: int) -> Expression:
        interval, stage = divmod(node, self._transcription.mesh.degree)
        return self._defects[interval * self._states + state][stage]

    @cached_property
    def _defects(self) -> list[Vector]:
        """Those of each state at an interval's nodes, interval by interval."""
        mesh, x, degree = self._transcription.mesh, self._variables.state, self._transcription.mesh.degree

        def of_interval(row: Vector) -> Vector:
            (step, start), values, slopes = row[:2], row[2 : 2 + degree], row[2 + degree :]
            rule = zip(mesh.radau.differentiation, mesh.radau.inflow.tolist(), slopes, strict=True)
            return [_dot(weights, values) - inflow * start - step * slope for weights, inflow, slope in rule]

        rows = []
        for interval, step in enumerate(mesh.steps.tolist()):
            nodes = slice(interval * degree, (interval + 1) * degree)
            starts = x[nodes.start - 1] if interval else self._transcription.system.start.tolist()
            rows += [[step, *column] for column in zip(starts, *x[nodes], *self._rhs[nodes], strict=True)]
        return list(self._language.map(of_interval, rows))

    def spend(self, node: int, channel: int) -> Expression:
        return self._size * self._node_outputs[node][self._outputs.spend][channel]

    def adoption(self, node: int) -> Expression:
        return sum(self._node_outputs[node][self._outputs.adoption])

    def sales(self, node: int) -> Expression:
        return self._size * sum(self._node_outputs[node][self._outputs.sales])

    def profit(self) -> Expression:
        """Integration by parts leaves a constant, which the adopters of t = 0 would otherwise earn."""
        weights = self._size * self._transcription.profit.reshape(len(self._rhs), -1)
        constant = weights[:, self._outputs.adoption].sum(axis=0) @ self._export.guess.path.first_totals[0]
        return sum(self._weighed(own, node) for node, own in enumerate(weights)) - float(constant)

    def limit(self, place: int) -> dict[float | None, Expression]:
        """A limit's rows: by time if it is pointwise, and otherwise its one row, if any, under None."""
        limit, rows = self._campaign.limits[place], self._transcription.rows
        own = rows.owner[rows.row] == place
        nodes, weights = rows.node[own].tolist(), rows.weight[own].tolist()
        quantity = self._campaign.limit_weights[place]
        terms = [weight * self._weighed(quantity, node) for node, weight in zip(nodes, weights, strict=True)]
        if limit.kind == "pointwise":
            return {self._export.times[node]: term for node, term in zip(nodes, terms, strict=True)}
        return {None: sum(terms)} if terms else {}

    def _weighed(self, weights: Array, node: int) -> Expression:
        """Weights on the outputs, applied to the named variables wherever all segments weigh alike."""
        variables, outputs = self._variables, self._outputs
        total = _dot(weights[outputs.spend] / self._size, variables.spend[node])
        for part, whole, scale in (
            (outputs.adoption, variables.adoption, 1),
            (outputs.sales, variables.sales, self._size),
        ):
            if np.ptp(own := weights[part]):
                total += _dot(own, self._node_outputs[node][part])
            else:
                total += _dot(own[:1] / scale, [whole[node]])
        rest = slice(outputs.sales.stop, outputs.size)
        return total + _dot(weights[rest], self._node_outputs[node][rest])

    def bounds(self, place: int) -> tuple[float, float]:
        row = int(np.flatnonzero(self._transcription.rows.owner == place)[0])
        lower, upper = self._transcription.bounds
        return float(lower[row]), float(upper[row])


def _dot(weights: Array, terms: Sequence[Expression]) -> Expression:
    return sum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True) if weight)
