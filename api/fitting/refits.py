"""Levenberg-Marquardt within bounds, for many targets at once.

A fit's draws are hundreds of refits from its estimate. SciPy solves one at a time, while here they share each
evaluation of the curve.
"""

import numpy as np

from bassopt.fitting.surface import Surface
from bassopt.formulations.arrays import Array

MAX_ITERATIONS = 200
# A refit ends when a step gains less than this share of one observation's variance: far less than draws differ by.
LEAST_GAIN = 1e-3


def refits(surface: Surface, start: Array, targets: Array, iterations: int = MAX_ITERATIONS) -> Array:
    """The best fit [target, coordinate] to each of the targets [target, observation] that is nearest to one start."""
    start = np.clip(start, surface.lower, surface.upper)
    x, values = np.tile(start, (len(targets), 1)), np.tile(surface.curve(start), (len(targets), 1))
    if not len(start):
        return x
    slopes = np.tile(surface.jacobian(start), (len(targets), 1, 1))
    squares, damping = np.sum((targets - values) ** 2, axis=-1), np.full(len(x), 1e-3)
    running, moved = np.arange(len(x)), np.arange(0)
    for _ in range(iterations):
        if not len(running):
            break
        if len(moved):
            slopes[moved] = surface.jacobian(x[moved])
        trial = _step(surface, x[running], slopes[running], (targets - values)[running], damping[running])
        reached = surface.curve(trial)
        gain = squares[running] - np.sum((targets[running] - reached) ** 2, axis=-1)
        better = gain > 0
        stalled = np.abs(trial - x[running]).max(axis=-1) < surface.precision**0.5 / 100
        is_slight = gain < LEAST_GAIN * squares[running] / targets.shape[-1]
        done = stalled | (better & is_slight & (damping[running] < 1e-3))
        improved = running[better]
        x[improved], values[improved] = trial[better], reached[better]
        squares[improved] = np.sum((targets[improved] - values[improved]) ** 2, axis=-1)
        damping[running] = np.maximum(damping[running] * np.where(better, 0.2, 6.0), 1e-12)
        running, moved = running[~done], running[better & ~done]
    return x


def _step(surface: Surface, x: Array, slopes: Array, residuals: Array, damping: Array) -> Array:
    downhill = np.einsum("bnk,bn->bk", slopes, residuals)
    lengths = np.linalg.norm(slopes, axis=1)
    held = ((x <= surface.lower) & (downhill < 0)) | ((x >= surface.upper) & (downhill > 0)) | (lengths == 0)
    scale = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=~held)
    scaled = slopes * scale[:, None]
    normal = np.swapaxes(scaled, 1, 2) @ scaled + damping[:, None, None] * np.eye(x.shape[-1])
    step = scale * np.linalg.solve(normal, (scale * downhill)[..., None])[..., 0]
    return np.asarray(np.clip(x + step, surface.lower, surface.upper))
