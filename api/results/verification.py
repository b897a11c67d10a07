"""The result of `verify`."""

from dataclasses import dataclass, fields
from typing import Self

from bassopt.display.summary import Grid, Readable, Summary
from bassopt.solvers.verification import VerificationResult
from bassopt.solvers.verification.result import BY_RUNS, NO_SEARCH


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verification(Readable, VerificationResult):
    """Whether a plan `passed`. Each check has a `name`, a `gap` and a `tolerance`."""

    @classmethod
    def of(cls, result: VerificationResult) -> Self:
        return cls(**{field.name: getattr(result, field.name) for field in fields(result)})

    def summary(self) -> Summary:
        how = "replay alone" if self.method == NO_SEARCH else f"replay, and a search by {self.method}"
        how = "its figures and its best reply, on fresh runs" if self.method == BY_RUNS else how
        verdict = f"Verification {'passed' if self.passed else 'FAILED'}: {how}"
        rows = [
            (check.name, f"{check.gap:.1e}", f"{check.tolerance:.0e}", "ok" if check.passed else "FAILED")
            for check in self.checks
        ]
        table = Grid(rows, ("check", "gap", "tolerance", ""), align="<>><")
        return Summary(verdict + ", with multipliers borrowed from the plan" * self.seeded + ".", table, *self.notes)
