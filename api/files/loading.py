"""`load`: a scenario or a saved plan, told apart by their content."""

from collections.abc import Mapping
from typing import Any

from bassopt.files.scenario import read_scenario
from bassopt.files.text import PathLike, as_path, decode, naming, read_bytes
from bassopt.formulations.errors import InputError


def load(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Any:
    """The `Problem` in a scenario file, or the `Plan` in a plan.json.

    Args:
        path: The file. Its content tells which of the two it is.
        overrides: Values to set in a scenario, by dotted key, such as `market.p0` or `constraint.total.max`.
    """
    file = as_path(path, "the scenario")
    if overrides and not (isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)):
        raise InputError(
            f'overrides is {overrides!r:.60}, but it should be by dotted key, as in {{"market.p0": 0.02}}.'
        )
    with naming(file):
        content = read_bytes(file)
        if is_json(content):
            from bassopt.files.stored import plan_from

            if overrides:
                raise InputError("it holds a finished plan, whose values can't be changed. Change its scenario.")
            return plan_from(decode(content), file.parent)
        return read_scenario(content, file, overrides or {})


def is_json(content: bytes) -> bool:
    """No TOML, and no table, begins with a brace. The zeros are those of UTF-16."""
    return content[:999].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
