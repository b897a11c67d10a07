"""Equally likely values of the market's parameters, such as a posterior."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.market import COEFFICIENTS

MAX_DRAWS = 5_000
# Each draw of a campaign has states of its own in both methods, and they have to fit in memory.
MAX_CAMPAIGN_DRAWS = 1_000
DRAWN = (*COEFFICIENTS, "size", "adopted", "churn", "active", "season")
DOTTED = (
    "season.N",
    "segment.NAME.p0",
    *(f"channel.NAME.{key}" for key in ("bp", "bq", "half_life", "stock", "scale")),
    "price.elasticity",
)
_DOTTED = re.compile(
    r"season\.\d+|segment\..+\.(p0|q0|bp|bq)|channel\..+\.(b[pq](\..+)?|half_life|stock|scale)|price\.elasticity", re.S
)


def is_drawn(key: str) -> bool:
    return key in DRAWN or _DOTTED.fullmatch(key) is not None


class Draws:
    """A table with one row for each draw, from a DataFrame or a mapping of columns.

    A column is a key of the market, such as `p0` or `size`, or a dotted key, such as `segment.NAME.p0`,
    `channel.NAME.half_life` or `price.elasticity`. `season.1` is the season's first value.
    """

    def __init__(self, table: Any) -> None:
        table = table.columns if isinstance(table, Draws) else table
        try:
            columns = {str(key).removeprefix("market."): np.array(table[key], dtype=float) for key in table}
        except (TypeError, ValueError, IndexError):
            raise InputError("draws should be a table of numbers with a column for each parameter.") from None
        for key in columns:
            if not is_drawn(key):
                raise unknown("column of draws", key, (*DRAWN, *DOTTED))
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

    @property
    def _keys(self) -> list[str]:
        return [f"market.{key}" if key.partition(".")[0] in DRAWN else key for key in self.columns]

    def rows(self) -> list[dict[str, float]]:
        """Each draw, by the dotted keys that it sets."""
        values = np.column_stack(list(self.columns.values())).tolist()
        return [dict(zip(self._keys, row, strict=True)) for row in values]

    def central(self) -> dict[str, float]:
        """One row that stands for all: the means, but a half-life's median, since those span orders of magnitude."""
        return {
            key: float(np.median(column) if key.endswith(".half_life") else column.mean())
            for key, column in zip(self._keys, self.columns.values(), strict=True)
        }
