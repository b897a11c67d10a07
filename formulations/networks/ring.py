"""A ring of M nodes. Only runs of n neighbours matter, and each end of a run is exposed with weight 1/2.

[S^n]' = -n p [S^n] - q ([S^n] - [S^(n+1)]) for n < M,    [S^M]' = -M p [S^M],    f = 1 - [S^1]
"""

from dataclasses import replace

import numpy as np

from bassopt.formulations.networks.master import MasterEquations


def ring_equations(nodes: int, adopted: float) -> MasterEquations:
    members = np.arange(1.0, nodes + 1)[:, None]
    links = ((run, run + 1, 0, 1.0) for run in range(nodes - 1))
    return replace(MasterEquations.of(members, links, np.ones((1, 1)), np.ones(1)), adopted=adopted)
