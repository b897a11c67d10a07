"""The result of `simulate`."""

from dataclasses import dataclass, fields
from typing import Any, Self

from bassopt.display import simulations
from bassopt.display.axes import panels
from bassopt.display.summary import Readable, Summary
from bassopt.solvers.simulation import SimulationResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Readable, SimulationResult):
    """How a plan or a policy fares by chance, in exact runs of its `problem`. The same `seed` gives the same runs."""

    @classmethod
    def of(cls, result: SimulationResult) -> Self:
        return cls(**{field.name: getattr(result, field.name) for field in fields(result)})

    def summary(self) -> Summary:
        return simulations.summary(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw adoption with its bands, and the spread of profit, on the axes `ax` or in a new figure."""
        return panels(ax, *simulations.charts(self))
