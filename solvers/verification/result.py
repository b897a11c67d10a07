"""What a verification found."""

import math
from dataclasses import dataclass, field
from typing import Any

from bassopt.formulations.arrays import Array

PROFIT = 1e-6
COSTATES = 1e-4
SPEND = 1e-3
PRICES = 1e-3
# A price is judged by its stake, the price times the bound, which counts as at least this share of the turnover.
LEAST_STAKE = 1e-3
# The price of spend is a return less the money spent, so it counts as at least this share of that money.
LEAST_RETURN = 0.1
# The `method` of a verification in which nothing searched.
NO_SEARCH = "replay"
# That of a plan on runs.
BY_RUNS = "fresh runs"


@dataclass(frozen=True)
class Check:
    """One comparison: its relative `gap`, and the `tolerance` that the gap must not exceed."""

    name: str
    gap: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.gap <= self.tolerance)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VerificationResult:
    """The `checks` on a plan, and `notes` on what the search found and on whatever could not be checked.

    `method` is the one that searched, or "replay" if none did. The three gaps are to its optimum if that is the plan's,
    and otherwise to the replay; one that was not measured is None. `seeded` says that some multipliers were the plan's
    own, not found anew.
    For figures, `plan_costates` and `costates` hold both sides' largest components, `state_names`, at the times `t`.
    """

    method: str
    checks: tuple[Check, ...]
    profit_gap: float
    spend_gap: float | None
    costate_gap: float | None
    seeded: bool
    notes: tuple[str, ...]
    t: Array = field(repr=False)
    state_names: tuple[str, ...] = field(repr=False)
    plan_costates: Array = field(repr=False)
    costates: Array = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether every check is within its tolerance."""
        return all(check.passed for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `bassopt solve --json` has them under "verification"."""
        return {
            "passed": self.passed,
            "method": self.method,
            "costate_gap": _finite(self.costate_gap),
            "spend_gap": _finite(self.spend_gap),
            "profit_gap": _finite(self.profit_gap),
            "seeded": self.seeded,
            "checks": [
                {"name": check.name, "gap": _finite(check.gap), "tolerance": check.tolerance, "passed": check.passed}
                for check in self.checks
            ],
            "notes": list(self.notes),
        }


def _finite(gap: float | None) -> float | None:
    return gap if gap is not None and math.isfinite(gap) else None
