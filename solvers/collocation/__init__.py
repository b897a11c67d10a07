"""Direct collocation: IPOPT solves the NLP from several starts, on a mesh that refines itself."""

from bassopt.solvers.collocation.following import follow, follow_each
from bassopt.solvers.collocation.search import solve
from bassopt.solvers.collocation.settings import Settings
from bassopt.solvers.collocation.trajectory import recomputed

__all__ = ["Settings", "follow", "follow_each", "recomputed", "solve"]
