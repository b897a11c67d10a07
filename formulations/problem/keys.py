"""Dotted keys, such as `market.p0` or `constraint.total.max`, by which sweeps, draws and `--set` reach a value."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.channels import LIFT_KEYS
from bassopt.formulations.problem.price import Price
from bassopt.formulations.problem.series import SERIES_KEYS, Series, with_keys, with_levels
from bassopt.formulations.problem.tables import Tables


class _Place(NamedTuple):
    """A table: the problem's `field` that holds it and, where that holds several, its `position` among them."""

    field: str
    position: int | None = None


class Key(NamedTuple):
    """A dotted key: the `owner` table, such as `channel.tv`, its `key`, and the `part` of a lift or a series."""

    owner: str
    key: str
    part: str | None = None


def split_key(dotted: str, channels: Collection[str]) -> Key:
    """The names of `channels` tell where a name ends, since theirs and a segment's may hold dots."""
    table, _, rest = dotted.partition(".")
    owners = {"market": [table], "channel": [f"{table}.{name}" for name in channels]}.get(table.lower(), [])
    if fitting := [owner for owner in owners if dotted.startswith(f"{owner}.")]:
        owner = max(fitting, key=len)
        key, dot, part = dotted[len(owner) + 1 :].partition(".")
        if dot and key.lower() in (SERIES_KEYS if owner == table else (*SERIES_KEYS, *LIFT_KEYS)):
            return Key(owner, key, part)
    elif table.lower() == "channel" and rest.count(".") > 1:
        raise unknown("channel", rest.partition(".")[0], channels)
    owner, _, key = dotted.rpartition(".")
    return Key(owner, key)


def changes_for(problem: Tables, values: Mapping[str, Any]) -> dict[str, Any]:
    """The problem's fields that these values change. A table takes all its keys at once, as it checks them together."""
    fields = vars(problem)
    changes: dict[str, Any] = {}
    edits: dict[_Place, dict[Key, Any]] = {}
    for dotted, value in values.items():
        if (key := split_key(dotted, [channel.name for channel in problem.channels])).owner:
            edits.setdefault(_locate(fields, key.owner), {})[key] = value
        else:
            changes[dotted] = value
    for (field, position), keys in edits.items():
        held = changes.get(field, fields[field])
        if position is None:
            changes[field] = _edited(held, keys, problem)
        else:
            changes[field] = (*held[:position], _edited(held[position], keys, problem), *held[position + 1 :])
    return changes


def _edited(table: Any, values: Mapping[Key, Any], problem: Tables) -> Any:
    keys = {key.key: value for key, value in values.items() if key.part is None}
    for name in dict.fromkeys(key.key for key in values if key.part is not None):
        parts = {key.part: value for key, value in values.items() if key.key == name and key.part is not None}
        held = keys.get(name, getattr(table, name, None))
        if name in SERIES_KEYS and all(part.isdecimal() for part in parts):
            keys[name] = with_levels(table.key(name), held, {int(part): value for part, value in parts.items()})
        elif name in SERIES_KEYS:
            keys[name] = with_keys(vars(held) if isinstance(held, Series) else held, parts)
        elif isinstance(held, Mapping):
            keys[name] = {**held, **parts}
        elif problem.is_segmented:
            # The other segments keep the lift that all had.
            keys[name] = dict.fromkeys(problem.rate_map.segments, held) | parts
        else:
            raise InputError(f"{table.key(name)} is set for a segment, but there are none. Add them, or set it whole.")
    return Price(**keys) if table is None else table.replace(**keys)


def _locate(fields: Mapping[str, Any], path: str) -> _Place:
    table, _, name = path.partition(".")
    entries = {
        "segment": [segment.name for segment in fields["segments"]],
        "constraint": [constraint.name for constraint in fields["constraints"]],
        "channel": [channel.name for channel in fields["channels"]],
        "control": [control.name for control in fields["controls"]],
        "state": [state.name for state in fields["states"]],
        "spillover": [f"{spillover.source}.{spillover.target}" for spillover in fields["spillovers"]],
    }
    if table in entries:
        if name not in entries[table]:
            raise unknown(table, name, entries[table])
        return _Place(f"{table}s", entries[table].index(name))
    tables = ["market", "network", "promotion", "price", *filter(fields.get, ("history", "seeding"))]
    if table not in tables or name:
        raise unknown("table", path, [*tables, *entries])
    return _Place(table)
