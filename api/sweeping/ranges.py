"""The values of one `--vary`: lists such as `1,2,5`, ranges such as `10:50:10`, or a list of both."""

import json
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from bassopt.files.overrides import PATH_KEYS, last_part, takes_names
from bassopt.files.scenario_text import path_text
from bassopt.files.text import as_path, is_file
from bassopt.files.toml import value_of
from bassopt.formulations.errors import InputError
from bassopt.sweeping.points import MAX_POINTS

# An item runs to the next comma outside quotes and brackets.
_ITEM = re.compile(r"""((?:"[^"]*"|'[^']*'|\[[^\]]*\]|\{[^}]*\}|[^,])*),""")
_RANGE = re.compile(r"[-+.\deE_ ]*(:[-+.\deE_ ]*)+")


def values_of(key: str, text: str) -> list[Any]:
    values: list[Any] = []
    for item in _items(text):
        if not item:
            raise InputError(f"--vary {key}={text} has an empty value. Write a list, 1,2,5, or a range, 10:50:10.")
        if takes_names(key):
            values += _names(key, item)
            continue
        if re.fullmatch(r"0\d+", item):
            raise InputError(
                f'--vary {key}={text} has the value "{item}". Commas separate values here, '
                "so write numbers as 1000 or 0.05."
            )
        values += _range(key, item) if _RANGE.fullmatch(item) else [value_of(item)]
    return values


def seen_from(folder: Path | None, key: str, text: str, scenario: Path) -> str:
    """The same values for a scenario in `folder`, since a path is relative to its scenario."""
    if last_part(key) not in PATH_KEYS:
        return text

    def moved(item: str) -> str:
        values = _names(key, item)
        paths = [scenario.parent / as_path(value, key) for value in values if value and isinstance(value, str)]
        if not any(map(is_file, paths)):
            return item
        return ",".join(json.dumps(path_text(path, folder), ensure_ascii=False) for path in paths)

    return ",".join(map(moved, _items(text)))


def _items(text: str) -> list[str]:
    return [item.strip() for item in _ITEM.findall(f"{text},")]


def _names(key: str, text: str) -> list[Any]:
    if _RANGE.fullmatch(text):
        return [str(value) for value in _range(key, text)]
    return [value if isinstance(value := value_of(text), str | list | dict) else text]


def _range(key: str, text: str) -> list[int | float]:
    """START:STOP:STEP with the stop included. Decimals keep 0.1:0.3:0.1 from ending at 0.30000000000000004."""
    try:
        start, stop, *steps = map(Decimal, text.split(":"))
        (step,) = steps or [Decimal(1)]
        intervals = (stop - start) / step
    except (ArithmeticError, ValueError):
        raise InputError(f"--vary {key}={text} isn't a range. Write START:STOP:STEP, as in 10:50:10.") from None
    if intervals < 0 or (abs(step) > abs(stop - start) > 0):
        raise InputError(
            f"--vary {key}={text} can't get from {start} to {stop} in steps of {step}. Write START:STOP:STEP."
        )
    if intervals >= MAX_POINTS:
        raise InputError(f"--vary {key}={text} has more than {MAX_POINTS:,} values. Take a longer step.")
    whole = not re.search("[.eE]", text)
    return [(int if whole else float)(start + i * step) for i in range(int(intervals) + 1)]
