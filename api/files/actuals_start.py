"""Where among the rows of a table of actuals a plan began. A firm may extend one file from plan to plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bassopt.display.words import brief, count
from bassopt.files.actuals_columns import Columns
from bassopt.files.actuals_times import SAME_TIME, spelt
from bassopt.files.cells import first_where
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem

# From this many periods on, their sales alone tell that they were given before.
FEWEST_TELLING = 3


@dataclass(frozen=True, eq=False)
class PlanStart:
    """That of a plan for this `problem`, at which this share had `adopted`.

    Each of the `earlier` runs of periods, those of a fit or of other re-plans, ends there, and has their lengths and
    sales [period, 2]. `last_spend` is the money in the last of them, by channel.
    """

    problem: Problem
    adopted: float
    earlier: Sequence[Array] = ()
    last_spend: Mapping[str, float] = field(default_factory=dict)

    def first_row(
        self, table: Table, columns: Columns, starts: Array, ends: Array, warnings: list[str]
    ) -> tuple[int, float]:
        """The row with which the plan began, and the file's time then. From there on, the periods have to meet."""
        # Of the rows before the plan, only one that it borders on or whose running total it needs has to be sound.
        since = int(np.argmax(ends > 0))
        since = max(since - (columns.is_running or starts[since] > 0), 0)
        self._check_meeting(table.take(slice(since, None)), starts[since:], ends[since:])

        return self._at_the_start(table, columns, np.append(starts, ends[-1]), warnings)

    def _check_meeting(self, table: Table, starts: Array, ends: Array) -> None:
        if (row := first_where(ends <= starts)) is not None:
            raise InputError(f"the period on {table.place(row)} doesn't end after it starts. Correct its times.")
        apart = (starts[1:] - ends[:-1]) / np.minimum(ends - starts, np.roll(ends - starts, -1))[:-1]
        if (row := first_where(np.abs(apart) > SAME_TIME)) is None:
            return
        end, start = spelt(self.problem, ends[row]), spelt(self.problem, starts[row + 1])
        found = f"{table.place(row + 1)} starts at {start}, but {table.place(row)} ends at {end}"
        if apart[row] > 0:
            raise InputError(f"there is a gap: {found}. Give every period a row, with 0 if nothing was sold or spent.")
        raise InputError(f"two periods overlap: {found}. Keep one row for each period, with its totals.")

    def _at_the_start(self, table: Table, columns: Columns, edges: Array, warnings: list[str]) -> tuple[int, float]:
        first, origin = int(np.abs(edges).argmin()), 0.0
        for periods in sorted(self.earlier, key=len, reverse=True) if edges[0] == 0 else ():
            if self._repeats(periods, table, columns, edges):
                first, origin = len(periods), float(edges[len(periods)])
                break
        began = spelt(self.problem, 0.0)
        if edges[-1] <= origin + SAME_TIME * (edges[-1] - edges[-2]):
            raise InputError(
                f"its last period, on {table.place(len(table) - 1)}, was over when this plan began. Add the periods "
                "since then, or re-plan the plan before it."
            )
        if abs(edges[first] - origin) > SAME_TIME * np.diff(edges).min():
            if edges[0] > 0:
                again = " A plan's time counts from its own start." * bool(self.earlier)
                raise InputError(
                    f"there is a gap: {table.place(0)} starts at {spelt(self.problem, edges[0])}, but the plan began "
                    f"at {began}. Give a row for each period since then.{again}"
                )
            first = int(edges.searchsorted(0.0)) - 1
            # Before a launch there were no sales, so a period that overlaps it holds only later ones.
            if self.adopted:
                raise InputError(
                    f"the period on {table.place(first)} overlaps the plan's start at {began}. Split it there, with "
                    'columns "start" and "end".'
                )
            warnings.append(f"{table.place(first)} of the actuals begins before the launch, and is counted from it.")
        if first:
            warnings.append(
                f"the actuals before {table.place(first)} ({count(first, 'period')}) are from before this plan began, "
                "and were passed over."
            )
        return first, origin

    def _repeats(self, periods: Array, table: Table, columns: Columns, edges: Array) -> bool:
        """Whether the first rows are these periods, so that the file's time counts from before this plan."""
        lengths, sales = periods.T
        if not sales.any() or len(table) < len(sales) or not np.allclose(np.diff(edges)[: len(sales)], lengths, 1e-3):
            return False
        table = table.take(slice(len(sales)))
        given = table.numbers(columns.sales)
        # So few periods may have the same sales by chance.
        for name in self.last_spend.keys() & columns.spend.keys() if len(sales) < FEWEST_TELLING else ():
            if abs(table.numbers(columns.spend[name])[-1] - self.last_spend[name]) > 1e-3 * self.last_spend[name]:
                return False
        is_same = np.isclose(np.diff(given, prepend=0.0) if columns.is_running else given, sales, rtol=1e-6, atol=0)
        if (row := first_where(~is_same)) is not None and 2 * is_same[sales > 0].sum() > (sales > 0).sum():
            raise InputError(
                f"it repeats periods from before this plan began, but the sales on {table.place(row)} were "
                f"{brief(sales[row])} then. Keep only the periods since this plan, or go back to an earlier one."
            )
        return row is None
