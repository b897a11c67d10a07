"""The sizes of things near a guess, so that IPOPT sees the same NLP in cents or millions, days or years."""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.ledger import ADOPTION, FIRST_LIMIT, SPEND
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription


class Scales(NamedTuple):
    """A typical `effort` for each channel, an amount of `money` per consumer, and a value for each of the `rows`."""

    effort: Array
    money: float
    rows: Array


def scales_at(transcription: Transcription, run: Run, entries: Array) -> Scales:
    problem, objective, rows = transcription.problem, transcription.objective, transcription.rows
    cost = -float((objective[..., SPEND] * entries[..., SPEND]).sum())
    revenue = float((objective[..., ADOPTION] * entries[..., ADOPTION]).sum())
    # The optimum is sought to a fraction of what the promotion costs, but no finer than revenue can be rounded.
    money = max(cost, 1e-7 * revenue) or problem.market.margin or 1.0
    campaign = transcription.mesh.covers((0.0, transcription.stop))
    duration = -objective[campaign, :, SPEND].sum()
    typical = problem.promotion.law.effort(money / duration)
    times = transcription.mesh.times[..., None]
    counts = (times <= transcription.held_from) & (transcription.mesh.steps[:, None, None] > 1e-3 * times)
    peak = (run.effort * np.exp(-problem.discount * times / 2) * counts).max(axis=(0, 1))

    sizes = np.ones(len(problem.limits))
    for place, limit in enumerate(problem.limits):
        terms = np.abs(entries[..., FIRST_LIMIT + place])
        if limit.function:
            slopes = transcription.slopes(run, np.eye(entries.shape[-1])[FIRST_LIMIT + place])
            terms = terms + np.abs(slopes.level * run.level).sum(axis=-1)
        terms = terms * rows.weight[..., place]
        bounds = [abs(bound) for bound in (limit.lower, limit.upper) if 0 < abs(bound) < np.inf]
        value = float(terms.max() if limit.kind == "pointwise" else terms.sum())
        sizes[place] = (
            max([*bounds, value]) if limit.function else min(bounds, key=lambda b: abs(b - value), default=value)
        ) or 1.0
    if transcription.goal is not None and transcription.goal[1]:
        money = abs(transcription.goal[1]) * sizes[transcription.goal[0]]
    return Scales(np.maximum(peak, 0.1 * typical), money, sizes[rows.owner])
