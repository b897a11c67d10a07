"""The sizes that an NLP is scaled by, read off its guess. It is then the same in cents or millions, days or years."""

from typing import NamedTuple, Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.point import Point


class Scales(NamedTuple):
    """Those of the objective, of each state at each node, of each control, and of each limit's row."""

    money: float
    states: Array
    controls: Array
    rows: Array

    @classmethod
    def about(cls, guess: Point) -> Self:
        transcription, states = guess.transcription, np.abs(guess.run.states)
        broken = (guess.violations * transcription.elastic).max(initial=0.0)
        return cls(
            money=_money(guess, 1e-2 * transcription.penalty * broken),
            states=np.maximum(states, np.clip(states.max(axis=(0, 1)), 1e-3, 1.0)),
            controls=transcription.control(np.maximum(guess.effort, _typical_effort(guess))),
            # A row that is far above its floor would otherwise be asked for more digits than it has.
            rows=np.maximum(guess.row_sizes, np.abs(guess.rows)),
        )


def _money(guess: Point, least: float = 0.0) -> float:
    """The optimum is sought to a fraction of what the promotion costs, but no finer than revenue can be rounded."""
    return max(guess.cost, 1e-7 * guess.turnover, least)


def _typical_effort(guess: Point) -> Array:
    """For each variable, its channel's peak in present value, or a part of what the guess spends on average."""
    transcription, campaign, mesh = guess.transcription, guess.campaign, guess.mesh
    duration = transcription.discounted_weights[mesh.covers((0.0, transcription.stop))].sum()
    lasting = (mesh.steps[:, None] > 1e-3 * mesh.times) * np.exp(-campaign.discount * mesh.times / 2)
    peak = (guess.run.effort * lasting[..., None]).max(axis=(0, 1))
    typical = np.maximum(peak, 0.1 * campaign.effort(_money(guess) / duration))
    if transcription.restrained:
        # Beside a burst, a thousandth of the peak would already be more than a long interval can follow.
        typical = np.minimum(typical, transcription.followed / 3)
    if campaign.first_yield < np.inf:
        # Such a response bends at a level of its own, which must not be lost beside one many orders larger.
        typical = np.minimum(typical, campaign.effort(1e5 * (guess.run.level + 1 / campaign.first_yield)))
    is_capped = guess.by_limit(guess.rows / transcription.bounds[1].clip(1e-300)) > 0.5
    for place, limit in enumerate(campaign.limits):
        if limit.quantity == "spend" and (is_capped[place] or (limit.demands_spend and limit.kind == "pointwise")):
            # A level that a limit holds up or down must not be lost beside a far larger one at another time.
            held = mesh.covers(limit.window)[:, None, None] & (limit.weights > 0)
            level = (guess.run.level * held).max(axis=-1 if limit.kind == "pointwise" else None, keepdims=True)
            near = campaign.effort(1e3 * level)
            typical = np.where(held & (near > 0), np.minimum(typical, near), typical)
    return transcription.average(typical)
