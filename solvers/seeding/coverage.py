"""The seeds that lie in the sampled sets of the greatest weight, net of what each seed costs and forgoes.

With weights of one sign this is submodular, so greedy choice comes close to the best. Swaps then mend its early
choices. Among few candidates, every choice is tried.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import kernel
from bassopt.solvers.seeding.sampling import Influencers, Sets
from bassopt.solvers.seeding.worth import Worth

# Up to so many candidates, the value of every subset is tabulated.
MOST_ENUMERATED = 18
# Swaps all but stop after the second round.
SWAP_ROUNDS = 4
# Seeds that overlap each look weak alone, so they are dropped in so many rounds.
DROPPING_ROUNDS = 16
# The bound takes so many steps, each keeping this much of the last direction, or stops this near the seeds' value.
BOUND_STEPS, MOMENTUM, TIGHT = 40, 0.7, 2e-3

Seeds = tuple[int, ...]


class _Tally(NamedTuple):
    """How many seeds each set `holds`, and the weight that each node would `gain` by those that hold none."""

    holds: NDArray[Any]
    gain: Array


class Coverage:
    """An estimate of what any seeds add to a `Worth`."""

    def __init__(self, sets: Sets, worth: Worth, graph: Influencers) -> None:
        self.sets, self.candidates = sets, np.flatnonzero(graph.is_eligible)
        self._charge = np.where(graph.is_eligible, worth.forgoes[graph.segment] + worth.cost, math.inf)
        self._first, self._sets_of, self._gain = _by_node(sets, len(graph.segment))

    def value(self, seeds: Iterable[int]) -> float:
        return float(self.sets.weight @ (self._holds(seeds := list(seeds)) > 0) - self._charge[seeds].sum())

    def standard_error(self, seeds: Iterable[int], others: Iterable[int] = ()) -> float:
        """That of the difference in value between two choices."""
        terms = self.sets.weight * (np.sign(self._holds(seeds)) - np.sign(self._holds(others)))
        return math.sqrt(max(terms @ terms - terms.sum() ** 2 / max(self.sets.samples, 1), 0.0))

    def greedy(self, count: int, among: Iterable[int] | None = None) -> tuple[Seeds, Array]:
        """So many seeds, each the best after those before it, and what each adds."""
        charge = self._charge.copy()
        if among is not None:
            charge[np.setdiff1d(np.arange(len(charge)), list(among))] = math.inf
        return self._added(self._tally(), charge, count)

    def _added(self, tally: _Tally, charge: Array, count: int) -> tuple[Seeds, Array]:
        seeds, added = list[int](), []
        for _ in range(count):
            seeds.append(best := int((tally.gain - charge).argmax()))
            added.append(tally.gain[best] - charge[best])
            charge[best] = math.inf
            self._change(tally, best, 1)
        return tuple(seeds), np.array(added)

    def each(self, seeds: Seeds) -> Array:
        """What each of these adds after those before it."""
        tally, added = self._tally(), np.zeros(len(seeds))
        for place, seed in enumerate(seeds):
            added[place] = tally.gain[seed] - self._charge[seed]
            self._change(tally, seed, 1)
        return added

    def nearby(self, seeds: Seeds, count: int, swaps: int = 0) -> Seeds:
        """So many seeds, by dropping the weakest of these or adding the best, with up to so many `swaps` besides."""
        tally, kept, size = self._tally(seeds), list(seeds), max(min(len(seeds), count) - swaps, 0)
        batch = math.ceil((len(kept) - size) / DROPPING_ROUNDS)
        while len(kept) > size:
            alone = self.sets.weight * (tally.holds == 1)
            kept.sort(key=lambda seed: self._charge[seed] - alone[self._sets_with(seed)].sum())
            for _ in range(min(batch, len(kept) - size)):
                self._change(tally, kept.pop(), -1)
        charge = self._charge.copy()
        charge[kept] = math.inf
        return (*kept, *self._added(tally, charge, count - size)[0])

    def paying(self, seeds: Seeds) -> Indices:
        """The other candidates that would add to these, the best first."""
        added = self._tally(seeds).gain - self._charge
        added[list(seeds)] = 0.0
        return np.argsort(-added, kind="stable")[: (added > 0).sum()]

    def best_count(self, most: int) -> int:
        """The number of seeds that adds the most. Of several that add as much, the least."""
        if self._is_enumerated:
            sizes, values = self._subsets
            return int(np.argmax([values[sizes == size].max() for size in range(most + 1)]))
        return int(np.r_[0.0, self.greedy(most)[1].cumsum()].argmax())

    def choices(self, count: int) -> Iterator[Seeds]:
        """The best choice of so many and then, where all can be tried, the others in order."""
        if not self._is_enumerated:
            yield self._swapped(self.greedy(count)[0])
            return
        sizes, values = self._subsets
        subsets = np.flatnonzero(sizes == count)
        for subset in subsets[np.argsort(-values[subsets], kind="stable")]:
            yield tuple(self.candidates[subset >> np.arange(len(self.candidates)) & 1 == 1].tolist())

    def bound(self, seeds: Seeds) -> float:
        """What no choice of as many can beat, by Lagrangian relaxation.

        Grant any part of each set's weight outright, and let every seed in the set earn all of the rest. No choice
        earns less that way than it truly does, and the best is just the nodes that earn most. Subgradient steps move
        the parts towards the least such bound: up where several of those nodes share a set, and down where none does.
        """
        if self._is_enumerated:
            sizes, values = self._subsets
            return float(values[sizes == len(seeds)].max())
        # Sets of negative weight only ever take away, so the bound leaves them out.
        sets, value, least = self.sets._replace(weight=np.maximum(self.sets.weight, 0.0)), self.value(seeds), math.inf
        granted, direction = np.minimum(self._holds(seeds) / 2, 1.0), np.zeros(len(sets.weight))
        for _ in range(BOUND_STEPS):
            earned = _earned(sets, granted, len(self._charge)) - self._charge
            best = np.argpartition(earned, -len(seeds))[-len(seeds) :]
            bound = float(sets.weight @ granted + earned[best].sum())
            least = min(least, bound)
            length = _turn(direction, self._holds(best), granted, sets.weight)
            if least - value <= TIGHT * abs(value) or not length:
                break
            granted = np.clip(granted + (bound - value) / length * direction, 0.0, 1.0)
        return least

    def at_random(self, count: int) -> float:
        """The mean value of so many candidates drawn at random."""
        total = len(self.candidates)
        # A set of s candidates is missed if each of them in turn is among those not drawn.
        missed = np.r_[1.0, np.cumprod(np.maximum(1 - count / (total - np.arange(total)), 0.0))]
        covered = self.sets.weight @ (1 - missed[np.diff(self.sets.first)])
        return float(covered - count * self._charge[self.candidates].mean())

    def _swapped(self, seeds: Seeds) -> Seeds:
        """The seeds, with each in turn replaced by the best node for its place until none is better."""
        tally, chosen, charge = self._tally(seeds), list(seeds), self._charge.copy()
        charge[chosen] = math.inf
        rounding = 1e-12 * np.abs(self._gain).max()
        for _ in range(SWAP_ROUNDS):
            before = list(chosen)
            for place, seed in enumerate(before):
                self._change(tally, seed, -1)
                charge[seed] = self._charge[seed] - rounding
                chosen[place] = best = int((tally.gain - charge).argmax())
                charge[seed], charge[best] = self._charge[seed], math.inf
                self._change(tally, best, 1)
            if chosen == before:
                break
        return tuple(chosen)

    @property
    def _is_enumerated(self) -> bool:
        return len(self.candidates) <= MOST_ENUMERATED

    @cached_property
    def _subsets(self) -> tuple[Indices, Array]:
        """The size and the value of each subset of the candidates, indexed by its bits."""
        count, masks = len(self.candidates), np.zeros(len(self.sets.weight), np.int64)
        sizes, charges = np.zeros(1, np.int64), np.zeros(1)
        for bit, node in enumerate(self.candidates.tolist()):
            masks[self._sets_with(node)] |= 1 << bit
            sizes, charges = np.r_[sizes, sizes + 1], np.r_[charges, charges + self._charge[node]]
        within = np.bincount(masks, self.sets.weight, 2**count).astype(float).reshape((2,) * count)
        for axis in range(count):
            within = within.cumsum(axis=axis)
        # Seeds miss just the sets that lie within their complement, whose index runs the other way.
        missed = within.ravel()[::-1]
        return sizes, missed[0] - missed - charges

    def _tally(self, seeds: Seeds = ()) -> _Tally:
        tally = _Tally(np.zeros(len(self.sets.weight), np.int32), self._gain.copy())
        for seed in seeds:
            self._change(tally, seed, 1)
        return tally

    def _change(self, tally: _Tally, node: int, by: int) -> None:
        _change(self.sets, self._sets_with(node), *tally, by)

    def _sets_with(self, node: int) -> NDArray[Any]:
        return self._sets_of[self._first[node] : self._first[node + 1]]

    def _holds(self, seeds: Iterable[int]) -> NDArray[Any]:
        """How many of these seeds each set holds."""
        holds = np.zeros(len(self.sets.weight), np.int32)
        for seed in seeds:
            holds[self._sets_with(seed)] += 1
        return holds


@kernel
def _by_node(sets: Sets, nodes: int) -> tuple[Indices, NDArray[Any], Array]:
    """Where each node's list begins, the lists of the sets that hold each node, and their weight in all."""
    first, gain = np.zeros(nodes + 1, np.int64), np.zeros(nodes)
    for node in sets.nodes:
        first[node + 1] += 1
    first = first.cumsum()
    place, sets_of = first.copy(), np.empty(len(sets.nodes), np.int32)
    for i in range(len(sets.weight)):
        for node in sets.nodes[sets.first[i] : sets.first[i + 1]]:
            sets_of[place[node]] = i
            place[node] += 1
            gain[node] += sets.weight[i]
    return first, sets_of, gain


@kernel
def _change(sets: Sets, changed: NDArray[Any], holds: NDArray[Any], gain: Array, by: int) -> None:
    """Add a seed to some sets, or take one out of them."""
    for i in changed:
        holds[i] += by
        if holds[i] == (by > 0):
            for node in sets.nodes[sets.first[i] : sets.first[i + 1]]:
                gain[node] -= by * sets.weight[i]


@kernel
def _earned(sets: Sets, granted: Array, nodes: int) -> Array:
    """The weight of each node's sets, less the part that is granted."""
    earned = np.zeros(nodes)
    for i in range(len(granted)):
        rest = sets.weight[i] * (1 - granted[i])
        if rest > 0:
            for place in range(sets.first[i], sets.first[i + 1]):
                earned[sets.nodes[place]] += rest
    return earned


@kernel
def _turn(direction: Array, holds: NDArray[Any], granted: Array, weight: Array) -> float:
    """Add the latest subgradient to the direction of the steps, and return that one's weighted square."""
    length = 0.0
    for i in range(len(direction)):
        way = MOMENTUM * direction[i] + holds[i] - 1
        direction[i] = 0.0 if (granted[i] == 0 and way < 0) or (granted[i] == 1 and way > 0) else way
        length += weight[i] * direction[i] ** 2
    return length
