"""Equally likely values of the market's parameters, such as a posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.market import COEFFICIENTS

MAX_DRAWS = 5_000
DRAWN = (*COEFFICIENTS, "size", "adopted")


class Draws:
    """A table with one row for each draw, from a DataFrame or a mapping of columns.

    A column is one of `p0, q0, bp, bq, size, adopted`, or a segment's rate, as in `segment.NAME.p0`.
    """

    def __init__(self, table: Any) -> None:
        table = table.columns if isinstance(table, Draws) else table
        try:
            columns = {str(key).removeprefix("market."): np.array(table[key], dtype=float) for key in table}
        except (TypeError, ValueError, IndexError):
            raise InputError("draws should be a table of numbers with a column for each parameter.") from None
        for key in columns:
            if key not in DRAWN and not (key.startswith("segment.") and key.rpartition(".")[2] in COEFFICIENTS):
                raise unknown("column of draws", key, DRAWN)
        shapes = {column.shape for column in columns.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not 1 <= shape[0] <= MAX_DRAWS:
            raise InputError(f"draws should have columns of one length, from 1 to {MAX_DRAWS:,} rows.")
        self.columns: Mapping[str, Array] = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Draws) and self.rows() == other.rows()

    def __repr__(self) -> str:
        return f"<{len(self):,} draws of {', '.join(self.columns)}>"

    def rows(self) -> list[dict[str, float]]:
        """Each draw, by the dotted keys that it sets."""
        keys = [key if "." in key else f"market.{key}" for key in self.columns]
        return [dict(zip(keys, row, strict=True)) for row in np.column_stack(list(self.columns.values())).tolist()]
