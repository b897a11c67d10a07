"""Profit, and whatever a limit bounds, as linear functions of spend, adoption and sales over time."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Limit, Problem
from bassopt.solvers.pontryagin.mesh import Mesh


class Columns:
    """The campaign's outputs. A separable one leaves out the user's functions, which are linearized into the rest."""

    def __init__(self, problem: Problem) -> None:
        self.spend, self.adoption, self.sales, *_ = problem.compiled.outputs
        self.count = self.sales.stop if problem.compiled.is_separable else problem.compiled.outputs.size

    def __getitem__(self, quantity: str) -> slice:
        return {"spend": self.spend, "adoption": self.adoption, "sales": self.sales}[quantity]


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a unit of each column is worth, per consumer: a `density` in time, and `atoms` at each interval's end."""

    density: Array
    atoms: Array

    @classmethod
    def nothing(cls, problem: Problem, mesh: Mesh) -> Self:
        count = Columns(problem).count
        return cls(np.zeros((*mesh.times.shape, count)), np.zeros((len(mesh), count)))

    def plus(self, factor: float, other: "Valuation") -> Self:
        return type(self)(self.density + factor * other.density, self.atoms + factor * other.atoms)

    def of(self, mesh: Mesh, quantities: Array) -> float:
        return float(mesh.integral(self.density * quantities).sum() + (self.atoms * quantities[:, -1]).sum())


def profit_on(problem: Problem, mesh: Mesh) -> Valuation:
    """Profit, plus a constant: the campaign's `sold_value` of those who had adopted at the start."""
    campaign, count = problem.compiled, Columns(problem).count
    atoms = np.zeros((len(mesh), count))
    atoms[-1] = campaign.final_profit(mesh.edges[-1])[:count]
    return Valuation(campaign.running_profit(mesh.times)[..., :count], atoms)


def limit_on(limit: Limit, problem: Problem, mesh: Mesh) -> Valuation:
    """A limit's value per consumer. For a pointwise limit, the density holds its value at each time."""
    valuation = Valuation.nothing(problem, mesh)
    weights = problem.compiled.limit_weights[problem.limits.index(limit), : Columns(problem).count] / problem.size
    if limit.kind == "instant":
        valuation.atoms[mesh.edges[1:] == limit.window[0]] = weights
    else:
        during = mesh.within(limit.window)[:, None] * limit.factor(mesh.middles[:, None] if limit.turn else mesh.times)
        valuation.density[:] = during[..., None] * weights
    return valuation


def role_of(limit: Limit, problem: Problem) -> Literal["ban", "total", "rate", "borrowed"]:
    """How this module meets a limit.

    A ban fixes efforts at 0. A total has one multiplier, and a rate limit bounds the Hamiltonian's maximum at each
    time. The rest constrain the state at every time, or are a user's own, and need a multiplier from elsewhere.
    """
    if limit.forbids_spend:
        return "ban"
    if limit.quantity in ("sales", "custom") or not problem.compiled.is_separable:
        return "borrowed"
    if limit.kind != "pointwise":
        return "total"
    return "borrowed" if problem.compiled.periods and problem.compiled.reads_network(limit) else "rate"
