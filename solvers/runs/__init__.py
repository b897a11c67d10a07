"""Planning on exact runs of the process on a graph. The simulator's runs calibrate a small model that IPOPT solves."""

from bassopt.solvers.runs.checking import verify
from bassopt.solvers.runs.following import Follower, follow, simulate
from bassopt.solvers.runs.limits import breaches
from bassopt.solvers.runs.planning import Planned, solve

__all__ = ["Follower", "Planned", "breaches", "follow", "simulate", "solve", "verify"]
