"""Changes to a scenario by dotted key, as `--set` gives them, made before the scenario is checked."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from bassopt.files.toml import value_of
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.keys import split_key
from bassopt.formulations.problem.series import SERIES_KEYS, with_keys

TABLES = ("market", "network", "promotion", "history", "price", "fit", "seeding")
ENTRIES = ("segment", "spillover", "constraint", "channel")

PATH_KEYS = ("file", "segments", "schedule", "draws")
# A name may look like a number, and still has to stay text.
_TEXT_KEYS = ("name", "segment", "source", "target", "currency", *PATH_KEYS)
_LISTS: dict[str, Callable[[str], Any]] = {
    "adopters": str.strip,
    "candidates": str.strip,
    "channels": str.strip,
    "columns": value_of,
    **dict.fromkeys(("during", "t", "values", "monthly", "quarterly"), value_of),
}
# Keys that say one thing in different ways, so that setting one takes the place of the file's own.
_ALTERNATIVES = {"market": {"discount", "annual_discount"}, "network": {"degree", "mean_degree", "degrees"}}


def override(scenario: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Set each value in place. Text is read as TOML would read it, and None or no text removes the key.

    What it returns is left to the problem: one segment's part of a lift for all, since only that knows the others.
    """
    left = {}
    named = {dotted.strip().lower() for dotted in overrides}
    for dotted, given in sorted(overrides.items(), key=_turn):
        owner, key, part = split_key(dotted.strip(), [str(entry.get("name")) for entry in scenario.get("channel", ())])
        key = key.lower()
        table = _table(scenario, owner, key) if owner else scenario
        # A lift's parts are the user's own names for segments, and a series' are keys like any other.
        is_lift = part is not None and key not in SERIES_KEYS
        value = _typed(key if is_lift else (part or key).lower(), given) if isinstance(given, str) else given
        is_removal = value is None or (isinstance(given, str) and not given.strip())
        if part is not None:
            held = table.get(key, {})
            if is_lift and not isinstance(held, Mapping):
                left[f"channel.{owner.partition('.')[2]}.{key}.{part}"] = 0.0 if is_removal else value
                continue
            table[key] = dict(held) if is_lift else with_keys(held, {} if is_removal else {part.lower(): value})
            table, key = table[key], part if is_lift else part.lower()
        if is_removal:
            if key not in table:
                raise unknown("key to remove", key, table)
            del table[key]
        elif not owner and key in (*TABLES, *ENTRIES):
            raise InputError(f'"{key}" is a table. Set its keys one by one, as in market.p0=0.02.')
        else:
            table[key] = value
            if key in (rivals := _ALTERNATIVES.get(owner.lower(), set())):
                for rival in rivals:
                    if f"{owner.lower()}.{rival}" not in named:
                        table.pop(rival, None)
    if isinstance(fit := scenario.get("fit"), dict) and isinstance(fit.get("keys"), list):
        # A report says which values were fitted, and one that is set here wasn't.
        fit["keys"] = [key for key in fit["keys"] if str(key).lower() not in named]
    return left


def _turn(assignment: tuple[str, Any]) -> tuple[bool, int]:
    """A constraint's kind and a channel's name are what adds them, so those come first. A whole precedes its parts."""
    dotted, value = assignment
    adds = dotted.endswith(".on") or dotted.partition(".")[2] == f"{value}.name"
    return not adds, dotted.count(".")


def last_part(dotted: str) -> str:
    return dotted.strip().rpartition(".")[2].lower()


def takes_names(dotted: str) -> bool:
    """Whether a key's values are names, such as a node's or a file's, even where they look like numbers."""
    return (key := last_part(dotted)) in _TEXT_KEYS or _LISTS.get(key) is str.strip


def _typed(key: str, text: str) -> Any:
    """A value as typed. A list needs neither brackets nor quotes, which a shell would take away."""
    value = value_of(text)
    if key == "candidates" and isinstance(value, str) and re.fullmatch(r"[^,]*\.[A-Za-z]{2,4}", value.strip()):
        # One name with an ending is a file's. In brackets it is a node's.
        return value.strip()
    if key in _LISTS and not isinstance(value, list):
        items = (value if isinstance(value, str) else text).strip().removeprefix("[").removesuffix("]").split(",")
        return [_LISTS[key](item) for item in items]
    return text if key in _TEXT_KEYS and not isinstance(value, str) else value


def _table(scenario: dict[str, Any], owner: str, key: str) -> Any:
    kind, _, name = owner.partition(".")
    kind = kind.lower()
    if kind in TABLES and not name:
        return scenario.setdefault(kind, {})
    if kind not in ENTRIES:
        raise unknown("table", owner, (*TABLES, *ENTRIES))
    if not name:
        raise InputError(f'"{owner}.{key}" doesn\'t say which {kind}. Write {kind}.NAME.{key}.')
    entries = scenario.setdefault(kind, [])
    names = [f"{e.get('source')}.{e.get('target')}" if kind == "spillover" else str(e.get("name")) for e in entries]
    # A graph's labels are segments whether or not the file lists them, and the problem checks the name.
    is_label = kind == "segment" and "segments" in scenario.get("network", {})
    is_new = is_label or (kind, key) in (("constraint", "on"), ("channel", "name"))
    if name not in names and not is_new:
        if kind == "constraint" and not names:
            kinds = "budget, spend-rate, sales-rate, adoption, cash or ramp"
            raise InputError(f'there is no constraint "{name}". To add it, also set {owner}.on to {kinds}.')
        if kind == "channel" and not names:
            raise InputError(f'there is no channel "{name}". To add it, also set {owner}.name={name}.')
        raise unknown(kind, name, names)
    if name not in names:
        entries.append({"name": name})
    return entries[names.index(name) if name in names else -1]
