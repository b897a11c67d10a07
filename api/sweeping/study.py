"""Solving one point of a sweep, in whichever process it falls to."""

import io
import math
import pickle
import threading
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, TypeAlias

import cloudpickle

from bassopt import solving
from bassopt.booking import has_market
from bassopt.display.stages import stage
from bassopt.formulations.errors import BassoptError, ConvergenceError
from bassopt.formulations.problem import Problem
from bassopt.results.plan import Plan
from bassopt.results.strict import strict
from bassopt.sweeping.points import Points

Outcome: TypeAlias = dict[str, Any]
Outcomes: TypeAlias = Generator[tuple[int, Outcome], None, None]

# A Dask worker runs several tasks in threads, and each should start from the plan that the last one found.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(eq=False)
class Study:
    """The points and how to solve them. Each process has its own copy, which starts from the plan it found last."""

    points: Points
    method: str
    backend: str
    verify: bool
    latest: Plan | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        solving.settings_for(self.method, self.backend)

    def __reduce__(self) -> tuple[Any, ...]:
        _PortablePickler(packed := io.BytesIO()).dump((self.points, self.method, self.backend, self.verify))
        return _unpacked, (packed.getvalue(),)

    def outcome(self, index: int) -> Outcome:
        with _ONE_AT_A_TIME, stage(f"point {index + 1:,} of {len(self.points):,}"):
            try:
                self.latest = plan = self._solve(self.points.problem(index))
                return _figures(plan) | ({"verified": solving.verify(plan).passed} if self.verify else {})
            except BassoptError as error:
                return {"error": str(error)}

    def _solve(self, problem: Problem) -> Plan:
        if self.latest is not None and math.isinf(self.latest.problem.horizon) == math.isinf(problem.horizon):
            # A poor start must not fail a point that would solve alone.
            with suppress(ConvergenceError):
                return solving.solve(problem, method=self.method, backend=self.backend, guess=self.latest)
        return solving.solve(problem, method=self.method, backend=self.backend)


class _PortablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends a path as text, since Windows can't unpickle a PosixPath, nor other systems a WindowsPath."""

    def reducer_override(self, value: Any) -> Any:
        return (str, (str(value),)) if isinstance(value, PurePath) else super().reducer_override(value)


def _unpacked(packed: bytes) -> Study:
    return Study(*pickle.loads(packed))


def _figures(plan: Plan) -> Outcome:
    constraints = {
        name: strict({"value": result.value, "binding": result.binding, "shadow_price": result.shadow_price})
        | ({} if result.chance is None else {"chance": result.chance})
        for name, result in plan.constraints.items()
    }
    figures: Outcome = {
        "profit": plan.profit,
        "baseline": strict(plan.baseline),
        "gain": plan.gain,
        "spent": plan.spent,
    }
    if plan.problem.objective == "adopters":
        figures["adopters"] = plan.adopters
    if plan.problem.seeding:
        figures["seeds"] = list(plan.seeds)
    if plan.simulated is not None:
        figures["simulated"] = {key: getattr(plan.simulated, key) for key in ("profit", "standard_error", "runs")}
    if has_market(plan.course):
        figures["spent_by_channel"] = plan.spent_by_channel
    return figures | {"exact": plan.model.exact, "constraints": constraints, "warnings": list(plan.stored_warnings)}
