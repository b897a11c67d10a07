"""One problem, written for each tool as its own users would write it.

The state is S_n, the chance that none of n given consumers has adopted, and the controls are the efforts u and v:

    S_n' = -n p S_n - n (M - n) / (M - 1) q (S_n - S_(n+1))     on the complete network of M nodes
    S_1' = -p S_1 - q S_1 (1 - S_1)                             on the infinite one
    p = p0 + bp u,  q = q0 + bq v,  spend = u² + v²

Revenue is integrated by parts. Each module has `profit(market, nodes, setting)`, which builds its model and solves it,
and `SETTINGS`, the cheapest setting for each network, which `peers.py --calibrate` finds among its `LADDERS`.
"""

import math
from collections.abc import Callable, Sequence
from timeit import repeat
from typing import Any, NamedTuple

HORIZON = 20.0
TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6)


class Market(NamedTuple):
    p0: float = 0.01
    q0: float = 0.1
    bp: float = 0.01
    bq: float = 0.1
    margin: float = 1000.0
    discount: float = 0.01

    def flow(self, idle: Any, u: Any, v: Any) -> Any:
        """The profit's integrand before discounting, where `idle` is S_1."""
        return self.margin * self.discount * (1 - idle) - u**2 - v**2

    def reward(self, idle: Any) -> Any:
        """The profit's term at the horizon."""
        return self.margin * math.exp(-self.discount * HORIZON) * (1 - idle)


class Setting(NamedTuple):
    """Equal intervals with a polynomial on each, and the solver's tolerance."""

    intervals: int
    degree: int
    tolerance: float

    def __str__(self) -> str:
        return f"{self.intervals} × degree {self.degree}, tolerance {self.tolerance:g}"

    @property
    def ipopt(self) -> dict[str, Any]:
        tolerances = dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol"), self.tolerance)
        # MUMPS's default ordering is several times slower at 100 nodes.
        return {"print_level": 0, "sb": "yes", "mumps_pivot_order": 0, **tolerances}


def ever_finer(*degrees: int) -> list[list[Setting]]:
    """For each degree, a ladder of meshes from the cheapest up."""
    return [[Setting(intervals, degree, TOLERANCES[-1]) for intervals in range(1, 16)] for degree in degrees]


def cheapest_setting(
    ladders: Sequence[Sequence[Setting]],
    error: Callable[[Setting], float],
    accuracy: float,
    solve: Callable[[Setting], object],
) -> Setting:
    """The first setting that will do on each ladder, the fastest of those, and then its loosest tolerance."""

    def will_do(setting: Setting) -> bool:
        try:
            return error(setting) <= accuracy
        except RuntimeError:
            return False

    def seconds(setting: Setting) -> float:
        return min(repeat(lambda: solve(setting), repeat=5, number=1))

    best = min(filter(None, (next(filter(will_do, ladder), None) for ladder in ladders)), key=seconds)
    return next(filter(will_do, (best._replace(tolerance=tolerance) for tolerance in TOLERANCES)), best)


def slope(state: Sequence[Any], i: int, p: Any, q: Any) -> Any:
    """The derivative of `state[i]`, for tools that take one equation at a time."""
    nodes, n = len(state), i + 1
    if nodes == 1:
        return -(p + q * (1 - state[0])) * state[0]
    if n == nodes:
        return -n * p * state[i]
    return -n * p * state[i] - n * (nodes - n) / (nodes - 1) * q * (state[i] - state[i + 1])


def guess(n: Any, t: Any) -> Any:
    """Every peer starts from this S_n(t), and from efforts of 1."""
    return 0.9 ** (n * t)
