"""Schedules for an optimizer to start from: a small promotion, and one that brings most of the market in."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.campaign import Campaign
from bassopt.formulations.campaign.parts import EXPOSED
from bassopt.formulations.curve import Schedule, spread

MOST = 0.9


class Starts:
    """Sized on the Bass model with the market's mean coefficients, which has a closed form at constant rates."""

    def __init__(self, campaign: Campaign, adopted: float) -> None:
        self._campaign, self._adopted, shares = campaign, adopted, campaign.rates.shares
        self._base = np.tensordot(campaign.weights, campaign.base, 1) @ shares
        self._lifts = np.tensordot(campaign.weights, campaign.matrix, 1).sum(axis=-1) @ shares
        window = min(campaign.until, 2 / campaign.discount if campaign.discount else math.inf)
        times = window * 0.8 ** np.arange(60)
        # A market that comes in by itself sets the time scale, and a large promotion halves its time.
        unaided = times[self._captured(self._base[0], self._base[1], times) >= MOST]
        self._duration = float(min(window, unaided.min(initial=math.inf) / 2))
        if campaign.first_yield < math.inf and not campaign.periods:
            self._duration = min(self._duration, self._burst(times * 0.8 ** np.arange(60)))
        self._affordable = campaign.worth * (1 - adopted) / self._duration
        myopic = campaign.response.effort_at(campaign.worth * self._lifts / [1, 4])
        self._myopic = campaign.response.level(np.minimum(myopic, campaign.response.effort(self._affordable)))

    def _burst(self, times: Array) -> float:
        """How long a nearly linear cost takes to bring the market in, if that pays.

        Haste then costs little, and the best level is about the one whose diminishing returns equal the interest on
        the market's worth.
        """
        campaign, worth = self._campaign, self._campaign.worth * (1 - self._adopted)
        level = math.sqrt(campaign.discount * worth / campaign.first_yield)
        p, q = self._base + self._lifts * campaign.response.effort(level)
        time = float(times[self._captured(p, q, times) >= MOST].min(initial=math.inf))
        return 2 * time if level * campaign.first_yield < 0.5 and level * time < worth else math.inf

    def _captured(self, p: Array, q: Array, time: Array | float) -> Array:
        """The share of those yet to adopt who do so by a time."""
        p, q = p + q * self._adopted, q * (1 - self._adopted)
        decay = np.exp(-(p + q) * time)
        return np.asarray(p * (1 - decay) / np.maximum(p + q * decay, 1e-300))

    def large(self) -> Schedule:
        """The cheapest constant levels that capture most of the market, or the most that it could pay for.

        They are never far below what the first sales justify, where the market would come in by itself.
        """
        levels = self._affordable * 0.6 ** np.arange(40)
        p, q = self._base[:, None] + self._lifts[:, None] * self._campaign.response.effort(levels)
        captured = self._captured(p[:, None], q, self._duration)
        cost = np.where(captured >= min(MOST, 0.999 * captured.max()), levels[:, None] + levels, np.inf)
        return self._fading(np.maximum(levels[list(np.unravel_index(cost.argmin(), cost.shape))], self._myopic / 20))

    def small(self) -> Schedule:
        """A little of what the first sales alone would justify."""
        return self._fading(np.clip(self._myopic / 50, 1e-9 * self._affordable, 1e-3 * self._affordable))

    def _fading(self, levels: Array) -> Schedule:
        """These levels of p and q on all their channels: held for the duration, then fading unless their cost does."""
        edges = np.append(0.0, self._duration * 2.0 ** np.arange(12))
        level = np.repeat(levels, len(self._campaign.rates.channels) // 2)
        fading = 1.0 if self._campaign.cost_fades else 0.1
        knots = self._campaign.response.effort(np.append(1.0, fading ** np.arange(12))[:, None] * level)
        return Schedule(edges, np.array([0.0, 1.0]), np.stack([knots[:-1], knots[1:]], axis=1))


def mixtures(campaign: Campaign, best: Schedule, other: Schedule) -> list[Schedule]:
    """With targeting, each segment may have its own better optimum: the best schedule, with one segment's swapped."""
    segments = len(campaign.rates.segments)
    if segments == 1 or len(campaign.rates.channels) != 2 * segments:
        return []
    edges, nodes = np.union1d(best.edges, other.edges), np.array([0.2, 0.8])
    times = spread(edges, nodes)
    swaps = np.tile(np.eye(segments, dtype=bool), 2)
    return [Schedule(edges, nodes, np.where(swapped, other(times), best(times))) for swapped in swaps]


def channel_starts(campaign: Campaign, adopted: float) -> tuple[Schedule, Schedule]:
    """A large promotion and a small one, for a general campaign."""
    if not campaign.rates.is_named:
        starts = Starts(campaign, adopted)
        return starts.large(), starts.small()
    span = min(campaign.until, 2 / campaign.discount if campaign.discount else math.inf)
    # A rough share of the market that each channel's p and q reach, and that buys, in each unit of time.
    reach, pace = np.einsum("r,rkc,k->c", EXPOSED, campaign.matrix[0], campaign.rates.shares), 0.5 / span
    levels, pairs = np.geomspace(1e-9, 1e9, 145), []
    for medium, lift in zip(campaign.media, reach, strict=False):
        cost = levels * medium.unit_cost.values.mean() * (1.0 if medium.paid == "consumer" else pace)
        effect = medium.shape(levels, np)
        myopic = levels[(campaign.worth * lift * effect - cost).argmax()]
        # A large promotion costs a part of the market's worth, unless the response has run out before.
        is_affordable = (cost * span * len(campaign.media) <= 0.3 * campaign.worth) & (effect <= 0.9 * effect[-1])
        affordable = levels[is_affordable].max(initial=levels[0])
        pairs.append((affordable, max(min(myopic, affordable) / 10, 1e-3 * affordable)))
    edges, fading = np.append(0.0, span * 2.0 ** np.arange(12)), 0.1 ** np.arange(12)[:, None]
    large, small = (Schedule.steps(edges, campaign.effort(fading * level)) for level in np.transpose(pairs))
    return large, small
