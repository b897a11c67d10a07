"""A season on an infinite horizon, which gives way to its mean long after the last decision.

Each step of a season costs a plan an interval in every draw, and a slow market sells for centuries. Rates times a
season do what the plain ones do on a clock that runs ahead and falls behind in each lap. So the mean, with that clock's
mean lead, leaves an error of second order in the discount and the adoption in one lap.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from bassopt.formulations.calendar import Calendar
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.problem.series import Series
from bassopt.formulations.problem.tables import UNITS_PER_YEAR, Tables

# The laps for which a season is followed. The later sales' worth is then right to about a millionth or, with draws, to
# a few parts in 10,000: far less than a sample of draws is off by.
LAPS, LAPS_OF_DRAWS = 50, 3


@dataclass(frozen=True, kw_only=True)
class LevelledSeries(Series):
    """A series that goes round once a `lap`, up to the time `until`."""

    lap: float = 1.0
    until: float = math.inf

    def steps(self, first: float, last: float, calendar: Calendar | None) -> Steps:
        if last <= self.until + self.lap:
            return super().steps(first, last, calendar)
        times, values = super().steps(self.until, self.until + self.lap, calendar)
        edges = np.r_[0.0, (times - self.until) / self.lap, 1.0]
        mean = values @ np.diff(edges)
        lead = (values - mean) @ -np.diff((1 - edges) ** 2) / 2
        # Half a lap is the least in which any lead can be made up without a negative rate.
        times, values = super().steps(first, self.until, calendar)
        return Steps(
            np.append(times, [self.until, self.until + self.lap / 2]),
            np.append(values, [max(mean + 2 * lead, 0.0), mean]),
        )


def levelled(season: float | Series, problem: Tables, last_named_time: float) -> float | Series:
    """A season as the solvers follow it in this problem, or in one of its draws."""
    is_endless = math.isinf(problem.horizon) and math.isfinite(problem.campaign) and not problem.own_parts
    if not (is_endless and isinstance(season, Series)) or isinstance(season, LevelledSeries):
        return season
    if not (season.repeat or season.t is None):
        return season
    lap = season.repeat or UNITS_PER_YEAR[str(problem.time_unit)]
    until = last_named_time + lap * (LAPS if problem.draws is None else LAPS_OF_DRAWS)
    return LevelledSeries(**{key.name: getattr(season, key.name) for key in fields(Series)}, lap=lap, until=until)
