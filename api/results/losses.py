"""The warning that a plan loses money in the end, which is worked out only when warnings are read."""

import math
from collections.abc import Iterable
from typing import Any

from bassopt.display import words
from bassopt.formulations.problem import Problem

LOSES = "The plan loses money in the end"


def loss_warning(problem: Problem, added_profit: float, lasting_added_profit: float) -> str:
    """Why a plan that is the best one earns less than no promotion does, and what to do about it."""
    less = f"it earns {words.money(problem, -lasting_added_profit, 3)}{words.per_consumer(problem)} less"
    less += f" than {words.baseline(problem)}"
    if math.isinf(problem.horizon):
        return f"{LOSES}: {less}. Its constraints ask for more than pays. See their prices, and relax them if you can."
    said = f"{LOSES}: with the sales after the horizon counted, {less}. It only pulls sales forward"
    if problem.objective == "adopters":
        return f"{said}, as its objective asks. To plan for lasting profit, set promotion.until and a longer horizon."
    mend = f"set promotion.until = {problem.campaign:g} and a longer horizon"
    if added_profit < 0:
        return f"{said}, and its constraints ask for more than pays. Relax them if you can, and {mend}."
    return f"{said}. To mend that, {mend}" + (", such as inf." if problem.discount else ".")


class Warnings:
    """The field `warnings` of a plan: the `stored_warnings` that were given, after any `loss_warning`.

    That one needs an integration past the horizon, which a plain solve or a sweep shouldn't wait for.
    """

    def __get__(self, plan: Any, owner: type | None = None) -> tuple[str, ...]:
        return () if plan is None else (*filter(None, [plan.loss_warning]), *plan.stored_warnings)

    def __set__(self, plan: Any, given: Iterable[str]) -> None:
        vars(plan)["warnings"] = tuple(warning for warning in given if not warning.startswith(LOSES))
