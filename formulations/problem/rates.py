"""The one map from efforts to adoption rates, which expresses segments, targeting and spillovers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.market import COEFFICIENTS, Market, Segment, Spillover

WHOLE_MARKET = "all"


@dataclass(frozen=True, eq=False)
class RateMap:
    """`rates = base + matrix @ effort`, where `rates[0]` is each segment's p and `rates[1]` its q.

    `pays[0, k, c]` is 1 where channel c pays for advertising to segment k, and `pays[1, k, c]` for word of mouth.
    Without segments there is one, the whole market.
    """

    segments: tuple[str, ...]
    shares: Array
    channels: tuple[str, ...]
    base: Array
    matrix: Array
    pays: Array

    def __call__(self, effort: Array) -> Array:
        """The rates [..., 2, segment] under the efforts [..., channel]."""
        return np.asarray(self.base + np.tensordot(effort, self.matrix, axes=(-1, -1)))

    @property
    def audience(self) -> Array:
        """The share of the market that each channel pays for under per-consumer cost."""
        return np.asarray(self.shares @ self.pays.sum(axis=0))

    def contacts(self, exposure: Array) -> Array:
        """What each channel pays for under per-contact cost, [..., channel], from the exposures [..., 2, segment]."""
        return np.asarray(np.tensordot(exposure, self.pays, axes=2))

    def select(self, names: Sequence[str] | None) -> Array:
        """A 1 for each channel named: by itself, by `p` or `q` for all segments, or by its segment."""
        if names is None:
            return np.ones(len(self.channels))
        if not names:
            raise InputError("the list of channels is empty. Name one, or leave the key out for all of them.")
        aliases = [(channel, *channel.split(":", 1)) for channel in self.channels]
        for name in names:
            if not any(name in alias for alias in aliases):
                raise unknown("channel", name, dict.fromkeys(("p", "q", *self.channels)))
        # A segment called "p" doesn't capture the name of all advertising.
        chosen = [any(name in (alias[:2] if name in ("p", "q") else alias) for name in names) for alias in aliases]
        return np.array(chosen, dtype=float)


def rate_map(
    market: Market, segments: Sequence[Segment], shares: Array, spillovers: Sequence[Spillover], targeted: bool
) -> RateMap:
    names = tuple(segment.name for segment in segments) or (WHOLE_MARKET,)
    count = len(names)
    p0, q0, bp, bq = (
        [_coefficient(key, market, segment) for segment in segments or [Segment(WHOLE_MARKET)]] for key in COEFFICIENTS
    )
    if targeted:
        channels = tuple(f"{rate}:{name}" for rate in "pq" for name in names)
        pays = np.eye(2 * count).reshape(2, count, 2 * count)
    else:
        channels = ("p", "q")
        pays = np.repeat(np.eye(2)[:, None], count, axis=1)
    matrix = pays * np.array([bp, bq])[..., None]
    for spillover in spillovers:
        for name in (spillover.source, spillover.target):
            if name not in names:
                raise unknown("segment in a spillover", name, names)
        source, target = names.index(spillover.source), names.index(spillover.target)
        matrix[0, target, source] += spillover.bp
        matrix[1, target, count + source] += spillover.bq
    return RateMap(names, shares, channels, np.array([p0, q0]), matrix, pays)


def _coefficient(key: str, market: Market, segment: Segment) -> float:
    for owner in (segment, market):
        if (value := getattr(owner, key, None)) is not None:
            return float(value)
    where = "market" if segment.name == WHOLE_MARKET else f'segment "{segment.name}", or to market as a default'
    raise InputError(f'"{key}" is missing. Add it to {where}.')
