"""The base of every scenario table: an immutable record that checks its keys and values."""

import dataclasses
import datetime
import inspect
import re
import reprlib
from collections import Counter
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, get_type_hints

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, WrapValidator

from bassopt.formulations.errors import InputError, unknown

# Beyond these magnitudes, the products that a solver forms overflow or vanish.
LARGEST = 1e30


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _whole(value: Any) -> Any:
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _or_date(value: Any, validate: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        return datetime.date.fromisoformat(value)
    if isinstance(value, datetime.datetime):
        if value.time() != datetime.time():
            raise ValueError("it should be a date without a time of day")
        return value.date()
    return value if isinstance(value, datetime.date) else validate(value)


# Lets a time be given as a date, which the problem then turns into a number.
OrDate = WrapValidator(_or_date)
CalendarPeriod: TypeAlias = Literal["week", "month", "quarter", "year"]
Real: TypeAlias = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST), BeforeValidator(_plain)
]
NonNegative: TypeAlias = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST), BeforeValidator(_plain)
]
Positive: TypeAlias = Annotated[
    float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST), BeforeValidator(_plain)
]
Fraction: TypeAlias = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1), BeforeValidator(_plain)]
Time: TypeAlias = Annotated[float, Field(strict=True, ge=0), BeforeValidator(_plain)]
Duration: TypeAlias = Annotated[float, Field(strict=True, gt=0), BeforeValidator(_plain)]
Count: TypeAlias = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Seed: TypeAlias = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]
Flag: TypeAlias = Annotated[bool, Field(strict=True), BeforeValidator(_plain)]
Name: TypeAlias = Annotated[str, Field(strict=True, min_length=1, max_length=200)]


class _ChecksKeys(type):
    """Turns a misspelt or missing keyword into an `InputError`, as it is in a scenario file."""

    @property
    def __signature__(cls) -> inspect.Signature:
        """The table's own keywords, which `__call__` would otherwise hide from notebooks and editors."""
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        keys = [key for key in signature.parameters.values() if not key.name.startswith("_")]
        return inspect.Signature([key.replace(annotation=key.empty) for key in keys[1:]])

    def __call__(cls, *args: Any, **keys: Any) -> Any:
        table: Any = cls
        fields = [field for field in dataclasses.fields(table) if field.init]
        names = [field.name for field in fields]
        for key in keys:
            if key not in names:
                raise unknown(f"{table.title} key", key, (name for name in names if not name.startswith("_")))
        positional = [field.name for field in fields if not field.kw_only][: len(args)]
        for field in fields:
            required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
            if required and field.name not in keys and field.name not in positional:
                raise InputError(f'{table.title} needs "{field.name}". Add it.')
        return super().__call__(*args, **keys)


@dataclasses.dataclass(frozen=True, eq=False)
class Table(metaclass=_ChecksKeys):
    """Each field is validated against its annotation, and then `check` sees them together."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is field.default:
                continue
            try:
                object.__setattr__(self, field.name, _adapter(type(self), field.name).validate_python(value))
            except ValidationError as error:
                if isinstance(cause := error.errors()[0].get("ctx", {}).get("error"), InputError):
                    raise InputError(f"{self.key(field.name)}: {cause}") from None
                raise InputError(f"{self.key(field.name)} is {_shown(value)}, but {_reason(error)}.") from None
        self.check()

    def check(self) -> None:
        """Refuse values that are valid alone but not together."""

    def key(self, field: str) -> str:
        """The dotted name by which a user reaches a field."""
        name = getattr(self, "name", None)
        return f"{self.title}.{name}.{field}" if isinstance(name, str) and field != "name" else f"{self.title}.{field}"

    def replace(self, **changes: Any) -> Self:
        """A copy with the `changes` made, each given by its keyword."""
        return dataclasses.replace(self, **changes)


def _shown(value: Any) -> str:
    """A value in brief, with dates as they are typed."""
    if isinstance(value, list | tuple) and len(value) <= 2 and any(isinstance(x, datetime.date) for x in value):
        return f"[{', '.join(map(_shown, value))}]"
    return str(value) if isinstance(value, datetime.date | datetime.time) else reprlib.repr(value)


def _reason(error: ValidationError) -> str:
    """Pydantic's complaint, in our words."""
    first, *others = error.errors()
    if first["type"] == "missing":
        return "it should have two items, such as [0, 10]"
    if isinstance(first["input"], str) and others and others[-1]["type"] == "literal_error":
        return f"it should be a number, or {others[-1]['ctx']['expected']}"
    if first["type"] == "tuple_type":
        return "it should be a list"
    if first.get("ctx", {}).get("class") == "Network":
        return "it should be a network, such as Ring(8). Wrap a graph of your own in Graph(...)"
    reason = first["msg"].replace("Input should", "it should").replace("String should", "it should")
    return reason.replace(f"{10**30}", f"{LARGEST:g}").removeprefix("Value error, ")


def check_names(what: str, names: list[str], limit: int) -> None:
    """Refuse too many entries of one kind, or two of one name."""
    if len(names) > limit:
        raise InputError(f"there are {len(names):,} {what}s, past the limit of {limit}. Merge some.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'two {what}s are named "{name}". Rename one.')


@cache
def _hints(table: type) -> dict[str, Any]:
    return get_type_hints(table, include_extras=True)


@cache
def _adapter(table: type, field: str) -> TypeAdapter[Any]:
    return TypeAdapter(_hints(table)[field])
