"""The explicit method of Dormand and Prince, of order 5, with its error estimate and Shampine's interpolant.

SciPy has these tables only as undocumented attributes, in a module that takes a third of a second to load.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import lagrange_basis
from bassopt.solvers.pontryagin.mesh import NODES

# Row i weighs the slopes before stage i. The last stage is the end of the step.
STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_INTERPOLANT = np.array(
    [
        [1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432],
        [0, 0, 0, 0],
        [0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799],
        [0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072],
        [0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632],
        [0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844],
        [0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423],
    ]
)
_TO_STAGES = lagrange_basis(NODES, STAGES.sum(axis=1))
# A step is stable while its width times the fastest decay stays below 3.3.
STABLE = 2.5


def at_stages(values: Array) -> Array:
    """From an interval's points to its stages."""
    return np.asarray(np.tensordot(_TO_STAGES, values[1:-1], axes=1))


def rise(fractions: Array) -> Array:
    """The weights of the slopes that lead each fraction of the way through a step, [fraction, stage]."""
    return np.asarray(fractions[:, None] ** np.arange(1, 5) @ _INTERPOLANT.T)


def between(fractions: Array) -> Array:
    """The weights that interpolate a quantity known at the stages: those of `rise`, differentiated."""
    return np.asarray(np.arange(1, 5) * fractions[:, None] ** np.arange(4) @ _INTERPOLANT.T)
