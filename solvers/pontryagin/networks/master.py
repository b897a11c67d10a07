"""The master equations of a finite network, for the chance S_i that nobody in set i has adopted:

    S' = -(D - U) S,        -λ' = -(D - Uᵀ) λ.

D is diagonal and U leads from each set to its supersets; `Links` holds both. Adoption, A and B are linear in S.
Large systems are stiff, and since they are triangular a compiled pass solves them set by set.
"""

from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.galerkin import ENTRY, EXIT, SLOPE
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.networks.equations import Backward, Coupling, Forward, SmallEquations, stack
from bassopt.solvers.pontryagin.networks.sets import Links

# Below this many states, all passes together take less time than importing the compiler.
COMPILE_FROM = 13


class Master(SmallEquations):
    def __init__(self, links: Links, shares: Array, seeded: Array) -> None:
        self.links, self.shares = links, shares
        self.start = (1 - seeded) ** links.members.sum(axis=1)
        self.readout = _readout(links)

    @cached_property
    def _transfer(self) -> Array:
        """U per unit of each segment's q, [segment, subset, superset]."""
        links = self.links
        transfer = np.zeros((len(self.shares), len(links.members), len(links.members)))
        np.add.at(transfer, (links.segment, links.subset, links.superset), links.weight)
        return transfer

    def _inflows(self, x: Array) -> Array:
        return np.asarray(np.tensordot(x, self._transfer, axes=(-1, 2)))

    def decay(self, x: Array, rates: Array) -> Array:
        return np.asarray(np.tensordot(rates, np.stack([self.links.members.T, self.links.pressure.T]), axes=2))

    def field(self, x: Array, rates: Array) -> Array:
        inflow = np.einsum("...k,...ki->...i", rates[..., 1, :], self._inflows(x))
        return np.asarray(inflow - self.decay(x, rates) * x)

    def observe(self, x: Array) -> Array:
        observed = np.tensordot(x[..., : len(self.readout)], self.readout, axes=1)
        observed[..., 0, :] += self.shares
        return np.asarray(observed)

    def pull_back(self, x: Array, loads: Array) -> Array:
        gradient = np.zeros(x.shape)
        gradient[..., : len(self.readout)] = self._source(loads)
        return gradient

    def _source(self, loads: Array) -> Array:
        return np.asarray(np.tensordot(loads, self.readout, axes=((-2, -1), (1, 2))))

    def adjoint(self, x: Array, rates: Array) -> tuple[Array, Coupling]:
        q = rates[..., 1, :, None]
        return self.decay(x, rates), lambda costate: np.tensordot(q * costate[..., None, :], self._transfer, axes=2)

    def gains(self, x: Array, costate: Array) -> Array:
        at_stake, inflow = costate * x, np.einsum("...i,...ki->...k", costate, self._inflows(x))
        return stack(-at_stake @ self.links.members, inflow - at_stake @ self.links.pressure)

    def forward(self, mesh: Mesh, rates: Array, near: Forward | None = None) -> Forward:
        if self.start.size < COMPILE_FROM:
            return super().forward(mesh, rates, near)
        from bassopt.solvers.pontryagin.networks.master_kernels import step_states

        # Each set's points lie side by side in memory, since that is the order in which the kernel visits them.
        x, error, start = np.empty((len(mesh), *self.start.shape, mesh.times.shape[1])), np.empty(len(mesh)), self.start
        for i, (width, local) in enumerate(zip(mesh.widths, _points_last(rates), strict=True)):
            error[i] = step_states(self._tables, _SCHEME, width, local, start, x[i])
            start = x[i, ..., -1].copy()
        return self._observed(mesh, rates, np.moveaxis(x, -1, 1), error)

    def backward(self, forward: Forward, loads: Array, atoms: Array) -> Backward:
        if self.start.size < COMPILE_FROM:
            return super().backward(forward, loads, atoms)
        from bassopt.solvers.pontryagin.networks.master_kernels import step_costates

        x, rates = np.moveaxis(forward.states, 1, -1), _points_last(forward.rates)
        source, kicks, widths = _points_last(self._source(loads)), self._source(atoms), forward.mesh.widths
        costates, gains, end = np.zeros(x.shape), np.zeros(rates.shape), np.zeros(self.start.shape)
        error, size = np.empty((2, len(x)))
        for i in reversed(range(len(x))):
            end[:, : len(self.readout)] += kicks[i]
            costates[i, :, : len(self.readout)] = source[i]
            error[i] = step_costates(self._tables, _SCHEME, widths[i], rates[i], x[i], end, costates[i], gains[i])
            size[i], end = np.abs(end).max(), costates[i, ..., 0].copy()
        scale = max(size.max(), np.abs(end).max()) or 1.0
        return Backward(np.moveaxis(gains, -1, 1), error / scale, np.moveaxis(costates, -1, 1))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        links = self.links
        first = np.searchsorted(links.subset, np.arange(len(links.members) + 1))
        tables = links.members, links.pressure, first, links.superset, links.segment, links.weight
        return tuple(np.ascontiguousarray(table) for table in tables)


_SCHEME = SLOPE, ENTRY, np.ascontiguousarray(EXIT)


def _points_last(values: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, 1, -1))


def _readout(links: Links) -> Array:
    """The derivatives of adoption, A and B by the leading sets, [set, 3, segment]. Only singles and pairs count."""
    singles = len(links.single)
    first = links.subset < singles
    readout = np.zeros((links.superset[first].max(initial=singles - 1) + 1, 3, links.members.shape[1]))
    waiting = links.single[:, None] * links.members[:singles]
    readout[:singles] = stack(-waiting, waiting, links.single[:, None] * links.pressure[:singles])
    together = links.single[links.subset[first]] * links.weight[first]
    np.subtract.at(readout[:, 2], (links.superset[first], links.segment[first]), together)
    return readout
