"""The result of a simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.solvers.chances import chance_of, targets_of

if TYPE_CHECKING:
    from bassopt.solvers.simulation.experiment import Batch

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# One run's sales are counted in so many equal periods.
SALES_PERIODS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulationResult:
    """The mean `profit` over `runs`, with its `standard_error`, and how single runs vary.

    `std`, `quantiles` and `histogram` (shares and edges) are those of one run's profit. `adoption` is the mean at the
    times `t`, and `bands` holds its quantiles. `constraints` has the value, in the mean run, of each limit that
    depends on chance, and `chances` the share of the runs that meet each adoption target. `standard_errors`
    has those of the targets' values and, with `model = "simulated"`, of every value in `constraints`.
    `sales_bands` holds the quantiles of the share of the market that adopts between each two `sales_edges`.
    """

    problem: Problem
    profit: float
    standard_error: float
    runs: int
    seed: int
    std: float
    quantiles: Mapping[float, float]
    histogram: tuple[Array, Array]
    t: Array
    adoption: Array
    bands: Mapping[float, Array]
    constraints: Mapping[str, float]
    chances: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    sales_edges: Array | None = None
    sales_bands: Mapping[float, Array] = field(default_factory=dict)

    @classmethod
    def of_sample(
        cls, problem: Problem, grid: Array, sample: "Batch", seed: int, constraints: Mapping[str, float]
    ) -> Self:
        runs, std = len(sample.profits), float(sample.profits.std(ddof=1))
        adoption = sample.adoption.sum(axis=1) / runs
        shown = len(grid)
        if math.isinf(problem.horizon) and (rise := adoption - adoption[0])[-1] > 0:
            shown = int(np.searchsorted(rise, 0.999 * rise[-1])) + 1
        pad = 1e-9 * np.abs(sample.profits).max() or 1.0
        span = (sample.profits.min() - pad, sample.profits.max() + pad)
        counts, edges = np.histogram(sample.profits, min(math.isqrt(runs), 50), span)
        cuts = np.unique(np.searchsorted(grid, np.linspace(grid[0], grid[shown - 1], SALES_PERIODS + 1)))
        sales = np.quantile(np.diff(sample.paths[:, cuts]), QUANTILES, axis=0)
        return cls(
            problem=problem,
            profit=float(sample.profits.mean()),
            standard_error=std / math.sqrt(runs),
            runs=runs,
            seed=int(seed),
            std=std,
            quantiles=dict(zip(QUANTILES, np.quantile(sample.profits, QUANTILES).tolist(), strict=True)),
            histogram=(counts / runs, edges),
            t=grid[:shown],
            adoption=adoption[:shown],
            bands=dict(zip(QUANTILES, np.quantile(sample.paths[:, :shown], QUANTILES, axis=0), strict=True)),
            sales_edges=grid[cuts],
            sales_bands=dict(zip(QUANTILES, sales, strict=True)),
            constraints=constraints,
            chances={x.name: chance_of(x, own) for x, own in zip(targets_of(problem), sample.outcomes.T, strict=True)},
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `bassopt simulate --json` prints them."""
        return {
            "profit": self.profit,
            "standard_error": self.standard_error,
            "runs": self.runs,
            "seed": self.seed,
            "std": self.std,
            "quantiles": {str(level): value for level, value in self.quantiles.items()},
            "t": self.t.tolist(),
            "adoption": self.adoption.tolist(),
            "bands": {str(level): band.tolist() for level, band in self.bands.items()},
            "constraints": dict(self.constraints),
            "chances": dict(self.chances),
            "standard_errors": dict(self.standard_errors),
        }
