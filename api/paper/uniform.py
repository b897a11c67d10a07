"""The paper's theorem that it never pays to promote differently to two identical halves of a market, in numbers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from bassopt.display.axes import Draw
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import number
from bassopt.formulations.problem import Budget
from bassopt.paper import panels
from bassopt.paper.cases import BASS, HALVES, Plans
from bassopt.solvers.collocation import follow

TILTS = tuple(np.linspace(0, 1, 6).tolist())
TILTED = {"both channels": (1, 1), "advertising": (1, 0), "word of mouth": (0, 1)}


@dataclass(frozen=True)
class Halves:
    """Best profits: `uniform`, `free` to treat the halves apart, and on `one_half` alone.

    `tilted` has the profits when the uniform plan's efforts are `1 + tilt` times as large in one half and `1 - tilt`
    times in the other, which keeps the mean rates as they were: the pairs that the theorem compares.
    """

    uniform: float
    free: float
    one_half: float
    tilted: dict[str, list[float]]

    @classmethod
    def computed(cls, plans: Plans) -> Self:
        schedule = plans(BASS).schedule

        def profit(tilts: tuple[float, ...]) -> float:
            factors = (1 + np.outer(tilts, [1, -1])).ravel()
            return follow(HALVES, replace(schedule, values=np.repeat(schedule.values, 2, axis=-1) * factors)).profit

        one_half = HALVES.replace(constraints=(Budget("second half", channels=("2",), max=0),))
        tilted = {name: [profit((tilt * p, tilt * q)) for tilt in TILTS] for name, (p, q) in TILTED.items()}
        return cls(plans(BASS).profit, plans(HALVES).profit, plans(one_half).profit, tilted)

    def summary(self) -> Summary:
        profits = {
            "The best uniform promotion": self.uniform,
            "The best one that may treat the halves apart": self.free,
            "The best one aimed at one half alone": self.one_half,
            **{
                f"The uniform one, with all effort on {name} moved to one half": v[-1]
                for name, v in self.tilted.items()
            },
        }
        like = partial(number, digits=6, like=self.uniform)
        rows = [(name, like(profit), like(self.uniform - profit)) for name, profit in profits.items()]
        return Summary(Grid(rows, ("Two identical halves of the market", "Profit", "Loss")))

    def chart(self) -> Draw:
        labels = ("share of one half's effort moved to the other", "profit")
        return partial(panels.curves, x=TILTS, lines=self.tilted, title="Tilting a uniform plan", labels=labels)
