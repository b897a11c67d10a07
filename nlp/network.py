"""The network alone, from rates to aggregates, under each draw of the parameters."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import Curve
from bassopt.formulations.networks import equations_of
from bassopt.formulations.problem import Problem
from bassopt.nlp.flows import Flow, Pass, flow_of
from bassopt.nlp.mesh import Mesh


@dataclass(frozen=True, eq=False)
class MarketPath:
    """The mean aggregates at t = 0 and at the nodes, [..., 3, segment], and the sales by segment at the nodes."""

    mesh: Mesh
    first_totals: Array
    totals: Array
    sales: Array

    @cached_property
    def curve(self) -> Curve:
        return self.mesh.continuous_curve(self.first_totals, self.totals)


class Network:
    """Arrays here have one row for each member of `Problem.members`. `start` is the state at t = 0, and
    `own_start` that of the campaign. Where each draw has been started as a network of its own, those are its
    `members`."""

    members: Sequence["Network"] = ()

    def __init__(self, problem: Problem) -> None:
        self.problem, campaign = problem, problem.compiled
        self.weights, self.base, self.matrix = campaign.weights, campaign.base, campaign.matrix
        self.equations = [equations_of(member) for _, member in problem.members]
        self.start, self.own_start = np.array([equations.start for equations in self.equations]), campaign.start

    @cached_property
    def flow(self) -> Flow:
        return flow_of(self.equations, len(self.problem.rate_map.segments))

    def starting_from(self, start: Array, own_start: Array) -> Self:
        other = copy(self)
        other.start, other.own_start = start, own_start
        return other

    def made_of(self, members: Sequence["Network"]) -> Self:
        start, own_start = np.concatenate([x.start for x in members]), np.mean([x.own_start for x in members], axis=0)
        other = self.starting_from(start, own_start)
        other.members = members
        return other

    def hastened(self, factors: Array) -> Self:
        """The same network with each member's rates multiplied by its factor."""
        other = copy(self)
        other.base, other.matrix = self.base * factors[:, None, None], self.matrix * factors[:, None, None, None]
        return other

    def mean(self, values: Array) -> Array:
        if len(values) == 1:
            return np.asarray(values[0])
        return np.asarray((self.weights @ values.reshape(len(values), -1)).reshape(values.shape[1:]))

    def shared_out(self, of_totals: Array) -> Array:
        """Each member's part in a linear function of the mean aggregates."""
        return np.asarray(self.weights[:, None, None, None, None] * of_totals)

    @property
    def lifts(self) -> Array:
        """The rate map's matrix as [member, 1, rate, channel], to multiply arrays [interval, node, ...] by."""
        return self.matrix.reshape(len(self.matrix), 1, -1, self.matrix.shape[-1])

    def rates(self, effort: Array) -> Array:
        """The rates [member, interval, node, 2, segment] under the efforts [interval, node, channel]."""
        added = effort @ self.lifts.swapaxes(2, 3)
        return np.asarray(self.base[:, None, None] + added.reshape(*added.shape[:3], 2, -1))

    def waiting(self) -> Array:
        """Each segment's share of the market that has yet to adopt at t = 0."""
        mesh = Mesh(np.array([0.0, 1.0]))
        still = 0 * self.rates(np.zeros((*mesh.times.shape, self.matrix.shape[-1])))
        return np.asarray(self.run(mesh, still).path.first_totals[1])

    def run(self, mesh: Mesh, rates: Array, near: "NetworkRun | None" = None) -> "NetworkRun":
        states = self.flow.run(mesh, self.start, rates, near.states if near else None)
        sales = self.mean((rates * states.totals[..., 1:, :]).sum(axis=-2))
        return NetworkRun(states, MarketPath(mesh, self.mean(states.first_totals), self.mean(states.totals), sales))


@dataclass(frozen=True, eq=False)
class NetworkRun:
    states: Pass
    path: MarketPath

    @property
    def mesh(self) -> Mesh:
        return self.path.mesh


def side_by_side(values: Array) -> Array:
    """Values [member, interval, node, state] as [interval, node, each member's states in turn]."""
    return values.transpose(1, 2, 0, 3).reshape(*values.shape[1:3], -1)
