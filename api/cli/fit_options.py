"""From the text of `bassopt fit`'s options to the arguments of `fit`."""

import datetime
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bassopt.cli.options import assignments
from bassopt.formulations.errors import InputError

if TYPE_CHECKING:
    from bassopt.formulations.problem import Network

# The rate may stand after the name or after the column: tv:q=a, tv=a:q.
_CHANNEL = re.compile(r"([^=]+?)(?::(pq|p|q))?(?:=(.+?)(?::(pq|p|q))?)?", re.DOTALL)


def channels_and_spend(channels: list[str] | None, spend: list[str] | None) -> dict[str, Any]:
    """The rate that each `--channel` lifts, and the columns that those and `--spend` name."""
    rates: dict[str, set[str]] = {}
    columns: dict[str, list[str]] = {}
    for text in channels or ():
        if not (found := _CHANNEL.fullmatch(text.strip())):
            raise InputError(f'--channel "{text}" should be a column, as in tv or referrals:q, or NAME=COLUMN+COLUMN.')
        name = found[1].strip()
        rates.setdefault(name, set()).update(found[2] or "", found[4] or "")
        if found[3]:
            columns.setdefault(name, []).append(found[3].strip())
    for pair in () if spend == ["none"] else spend or ():
        ((name, column),) = assignments("--spend", [pair if "=" in pair else f"p={pair}"]).items()
        columns.setdefault(name, []).append(column)
    return {
        "channels": {name: "".join(sorted(lifted)) or "p" for name, lifted in rates.items()} or None,
        "spend": {name: x if len(x) > 1 else x[0] for name, x in columns.items()} if columns or spend else None,
    }


def value_or_range(option: str, text: str | None) -> Any:
    """A number, or the pair in LOW..HIGH."""
    if text is None:
        return None
    try:
        low, *high = map(float, text.split("..", 1))
    except ValueError:
        raise InputError(f'{option} is "{text}", but it should be a number, or a range such as 1..3.') from None
    return (low, *high) if high else low


def fixed(given: list[str] | None) -> dict[str, Any]:
    pairs = assignments("--fix", given, numeric=True, like="tv.half_life=2")
    return {name: value_or_range(f"--fix {name}", text) for name, text in pairs.items()}


def lifts(given: list[str] | None) -> dict[str, Any]:
    from bassopt.files.numbers import number

    stated: dict[str, Any] = {}
    for text in given or ():
        found = re.fullmatch(r"\s*(.+?)\s*=([^:=]+):(?:([^%]+?)%?\s*\.\.)?([^%]+)%\s*", text)
        figures = [number(part.strip()) for part in found.groups()[1:] if part] if found else []
        if found is None or None in figures or found[1] in stated:
            raise InputError(
                f'--lift "{text}" should be CHANNEL=SPEND:RISE%, once for each channel, as in p=500:20% or '
                "p=500:10%..40%."
            )
        rises = tuple((rise or 0.0) / 100 for rise in figures[1:])
        stated[found[1]] = figures[0], rises if len(rises) > 1 else rises[0]
    return stated


def responses(text: str) -> str | dict[str, str]:
    return assignments("--response", text.split(","), numeric=True, like="tv=hill,search=log") if "=" in text else text


def when(option: str, text: str | None) -> float | datetime.date | None:
    """A number of periods, or a date."""
    if text is None:
        return None
    try:
        return datetime.date.fromisoformat(text) if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else float(text)
    except ValueError:
        raise InputError(
            f'{option} is "{text}", but it should be a number of periods, or a date: 2027-01-31.'
        ) from None


def network(given: list[str] | None) -> "Network | None":
    """The network that these keys of a scenario's [network] table describe. A bare word is its kind or its file."""
    if not given:
        return None
    from bassopt.files.scenario import NETWORKS, problem_of
    from bassopt.files.toml import value_of

    pairs = [text if "=" in text else f"{'kind' if text in NETWORKS else 'file'}={text}" for text in given]
    keys = {key: text if key == "file" else value_of(text) for key, text in assignments("--network", pairs).items()}
    market = dict.fromkeys(("p0", "q0", "bp", "bq", "margin", "discount"), 0)
    return problem_of({"market": market, "horizon": 1, "network": keys}, Path()).network
