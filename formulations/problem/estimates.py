"""Which of a problem's values are still the ones that its fit estimated."""

from collections.abc import Sequence

from bassopt.formulations.problem.problem import Problem
from bassopt.formulations.problem.series import Series


def fitted_keys(problem: Problem) -> tuple[str, ...]:
    """The fit's keys, less those whose values were changed since. A record with no estimates is taken at its word."""
    if (record := problem.fit) is None:
        return ()
    if (estimates := record.estimates) is None:
        return record.keys
    return tuple(key for key in record.keys if key in estimates and estimates[key] == _value(problem, key))


def marked_as_fitted(problem: Problem, keys: Sequence[str] | None = None) -> Problem:
    """The problem whose record holds the present values of these keys, or of its own, as its estimates."""
    if (record := problem.fit) is None:
        return problem
    values = {key: _value(problem, key) for key in (record.keys if keys is None else keys)}
    estimates = {key: value for key, value in values.items() if value is not None}
    return problem.replace(fit=record.replace(keys=tuple(values), estimates=estimates or None))


def _value(problem: Problem, key: str) -> float | tuple[float, ...] | None:
    """For a series, its levels from the least to the greatest, which a re-plan's shift of its phase leaves alone."""
    owner, _, name = key.rpartition(".")
    tables = {"market": problem.market, "price": problem.price} | {f"channel.{x.name}": x for x in problem.channels}
    value = getattr(tables.get(owner), name, None)
    if isinstance(value, Series):
        return tuple(sorted(set(value.levels)))
    return value if isinstance(value, int | float) else None
