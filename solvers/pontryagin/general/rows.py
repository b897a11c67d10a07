"""A general campaign's limits on a mesh, as rows with a value, a slope by each decision, and a price.

The totals come first: one for a budget, a target or a step of a ramp and, with periods, one for each stretch in which
a spend rate is constant. Without periods, a spend rate follows with a row at each node. All are per consumer.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.problem import Limit, Problem
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.general.conditions import Variables
from bassopt.solvers.pontryagin.general.system import GeneralRun
from bassopt.solvers.pontryagin.mesh import ENDS, INNER, Mesh, extrapolate
from bassopt.solvers.pontryagin.valuation import Valuation, limit_on, profit_on

# A limit whose bounds and terms are all below this has no size of its own.
NO_SIZE = 1e-12


def is_on_path(limit: Limit, problem: Problem) -> bool:
    """Whether a limit holds at every time, and the decisions of that time don't settle it. It then has no rows."""
    campaign = problem.compiled
    if limit.kind != "pointwise" or limit.forbids_spend:
        return False
    if campaign.periods:
        return campaign.reads_network(limit) or bool(limit.decay)
    return limit.quantity != "spend"


def size_of(limit: Limit, course: Course) -> float:
    magnitude = course.magnitude(limit)
    return (magnitude if magnitude > NO_SIZE else 1.0) / course.problem.size


class Rows:
    """Row i belongs to `limits[owner[i]]`, and stands for the `share[i]` of it. Its price is a mass, not a density."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.mesh, self.variables = problem, mesh, Variables(problem, mesh)
        self.limits = [x for x in problem.limits if not (x.forbids_spend or is_on_path(x, problem))]
        self.profit = profit_on(problem, mesh)
        self.rates = [x for x in self.limits if x.kind == "pointwise" and not problem.compiled.periods]
        totals = [(j, *row) for j, x in enumerate(self.limits) if x not in self.rates for row in self._totals(x)]
        self.totals = len(totals)
        self.densities = np.reshape([v.density for _, v, _ in totals], (-1, *self.profit.density.shape))
        self.atoms = np.reshape([v.atoms for _, v, _ in totals], (-1, *self.profit.atoms.shape))

        shape = self.profit.density.shape
        self.rate_weights = np.reshape([limit_on(x, problem, mesh).density for x in self.rates], (-1, *shape))
        self.at_nodes: Mask = (self.rate_weights != 0).any(axis=-1) & (mesh.weights > 0)
        self._masses = np.broadcast_to(mesh.weights, self.at_nodes.shape)[self.at_nodes]
        present = self.at_nodes * mesh.weights * np.exp(-problem.discount * mesh.times)
        shares = present / np.maximum(present.sum(axis=(1, 2), keepdims=True), 1e-300)
        owners = np.array([self.limits.index(x) for x in self.rates], dtype=np.int64)[np.nonzero(self.at_nodes)[0]]
        self.owner = np.append(np.array([j for j, _, _ in totals], dtype=np.int64), owners)
        self.share = np.append([share for _, _, share in totals], shares[self.at_nodes])
        self.bounds = np.reshape([(x.lower, x.upper) for x in self.limits], (-1, 2))[self.owner].T / problem.size

    def _totals(self, limit: Limit) -> Iterator[tuple[Valuation, float]]:
        campaign, mesh, whole = self.problem.compiled, self.mesh, limit_on(limit, self.problem, self.mesh)
        if limit.kind != "pointwise":
            yield whole, 1.0
            return
        counted = (medium for medium, weight in zip(campaign.media, limit.weights, strict=True) if weight)
        costs = np.broadcast_arrays(campaign.period_of(mesh.middles), *(x.unit_cost(mesh.middles) for x in counted))
        stretch, within = np.unique(np.column_stack(costs), axis=0, return_inverse=True)[1], mesh.within(limit.window)
        for k in (stretches := np.unique(stretch.ravel()[within])):
            during = within & (stretch.ravel() == k)
            mean = whole.density * during[:, None, None] / mesh.widths[during].sum()
            yield Valuation(mean, whole.atoms), 1 / len(stretches)

    def values(self, run: GeneralRun) -> Array:
        totals = [run.value(Valuation(*row)) for row in zip(self.densities, self.atoms, strict=True)]
        spend = self.problem.compiled.outputs.spend
        rates = (self.rate_weights[..., spend] * run.outputs[..., spend]).sum(axis=-1)
        return np.append(totals, rates[self.at_nodes])

    def slopes(self, run: GeneralRun) -> tuple[Array, Any]:
        """Those of the totals, [row, decision], and a sparse matrix of those at the nodes, or None if there are none.

        Only a total that depends on the states needs costates of its own. A rate that is paid on each sale depends on
        them too. That slows the steps a little but doesn't move their end, since the costates there hold its price.
        """
        variables, direct, totals = self.variables, run.direct, []
        for j, density, atoms in zip(self.owner, self.densities, self.atoms, strict=False):
            if self.problem.compiled.depends_on_market(self.limits[j]):
                costates = run.backward(Valuation(density, atoms))
                totals.append(variables.total(costates.slope, costates.slope_atoms))
            else:
                totals.append(variables.total((density[..., None, :] @ direct)[..., 0, :]))
        dense = np.reshape(totals, (-1, len(variables.control)))
        if not self.at_nodes.any():
            return dense, None
        from scipy.sparse import csr_array

        entries = np.einsum("jipr,iprk->jipk", self.rate_weights, direct)[self.at_nodes]
        columns, starts = variables.index[np.nonzero(self.at_nodes)[1:]], entries.shape[1] * np.arange(len(entries) + 1)
        return dense, csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), dense.shape[1]))

    def rate_prices(self, prices: Array) -> Array:
        """The prices at the nodes per unit of time, [limit, interval, point]."""
        densities = np.zeros(self.at_nodes.shape)
        densities[self.at_nodes] = prices[self.totals :] / self._masses
        for density in densities:
            density[ENDS] = extrapolate(density[INNER])
        return densities

    def prices_from(self, totals: Array, rate_prices: Array) -> Array:
        """The way back from `rate_prices`."""
        return np.append(totals, rate_prices[self.at_nodes] * self._masses)

    def carried_over(self, other: "Rows", prices: Array) -> Array:
        """Prices on another mesh, as prices on this one."""
        # Straight lines, since a polynomial would swing past 0 where a limit starts to bind.
        t = other.mesh.times[INNER].ravel()
        densities = [np.interp(self.mesh.times, t, density[INNER].ravel()) for density in other.rate_prices(prices)]
        return self.prices_from(prices[: self.totals], np.reshape(densities, self.at_nodes.shape))

    def lagrangian(self, prices: Array) -> Valuation:
        """Profit, less each row at its price."""
        totals = prices[: self.totals]
        rates = np.einsum("jip,jipr->ipr", self.rate_prices(prices), self.rate_weights)
        charges = Valuation(np.tensordot(totals, self.densities, 1) + rates, np.tensordot(totals, self.atoms, 1))
        return self.profit.plus(-1.0, charges)

    def density_of(self, limit: Limit, prices: Array) -> Array:
        """A spend rate's price per unit of time, [interval, point]."""
        if limit in self.rates:
            return np.asarray(self.rate_prices(prices)[self.rates.index(limit)])
        own = np.flatnonzero(self.owner == self.limits.index(limit))
        during = self.densities[own, :, 1].any(axis=-1)
        return np.asarray(((prices[own] / (during @ self.mesh.widths)) @ during)[:, None] + 0 * self.mesh.times)
