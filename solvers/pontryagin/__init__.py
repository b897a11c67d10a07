"""Pontryagin's conditions, solved and checked with equations, meshes and guesses of their own.

Nothing here imports CasADi, `bassopt.nlp` or `bassopt.formulations.networks`: agreement would then prove nothing.
"""

from bassopt.solvers.pontryagin.following import follow, history_factor
from bassopt.solvers.pontryagin.planning import solve
from bassopt.solvers.pontryagin.replay import trajectory_of

__all__ = ["follow", "history_factor", "solve", "trajectory_of"]
