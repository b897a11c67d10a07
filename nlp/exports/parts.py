"""What an export consists of once a modeler has changed it, whichever language it was written in."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import InputError
from bassopt.nlp.exports.statement import Export, Variables

# Every export's symbols begin so, which tells a stray one from a symbol that a modeler made.
PREFIX = "nlp."


class Block(NamedTuple):
    """Rows `lower <= body <= upper` under one name. `keys` label them, and are None for a single row.

    If these are `bounds`, each body is a variable, and a solver gets them as that variable's bounds.
    """

    body: Any
    lower: Array
    upper: Array
    keys: Sequence[Hashable] | None = None
    bounds: bool = False


class Unknowns(NamedTuple):
    """Variables. These bounds have no price: they are a control's own, fix a constant, or confine an integer."""

    symbols: Any
    lower: Array
    upper: Array
    guess: Array
    integer: Array


class Parts(NamedTuple):
    """What a solve works on, of which a modeler sees nothing. These are the model's own containers, not copies.

    `standard` holds the model's equations, and `blocks` the problem's limits and the modeler's constraints.
    The model's own variables are the first of the `unknowns`. `solution` has each symbol's last value, by its hash.
    `windows` are those over which the modeler took an integral.
    """

    export: Export
    standard: Mapping[str, Block]
    blocks: dict[str, Block]
    unknowns: list[Unknowns]
    solution: dict[int, float]
    windows: list[tuple[float, float]]
    profit: Any
    objective: Any


def flatten(variables: Variables) -> Array:
    return np.concatenate([np.ravel(part) for part in variables])


def free_symbols(declared: Sequence[Unknowns], expression: Expression, what: str) -> list[Expression]:
    """The symbols that a modeler made without telling the model."""
    known = {symbol.element_hash() for part in declared for symbol in part.symbols.elements()}
    free = [symbol for symbol in ca.symvar(expression) if symbol.element_hash() not in known]
    if stray := [symbol.name() for symbol in free if symbol.name().startswith(PREFIX)]:
        raise InputError(f"{what} uses {stray[0]} of another export. Build it from this model's own symbols.")
    return free


def name_taken(name: str) -> InputError:
    return InputError(f'two constraints are named "{name}". Rename one.')


def check_bounds(what: str, lower: Array, upper: Array) -> None:
    if len(crossed := np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))):
        raise InputError(
            f"{what} has the bounds {lower[crossed[0]]:g} and {upper[crossed[0]]:g}, between which no number lies. "
            "Lower the first or raise the second."
        )


def probe(size: int) -> Array:
    """A point that has nothing special about it, so that two functions which agree there are the same."""
    return np.random.default_rng(0).uniform(0.2, 0.8, size)


def are_same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool(np.allclose(one, other, rtol=1e-9, atol=0))


def agree(one: Any, other: Any) -> bool:
    """Whether two expressions are the same function."""
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(ca.vertcat(one, other)))
    first, second = ca.Function("both", [symbols], [ca.SX(one), ca.SX(other)])(probe(symbols.numel()))
    return are_same(first.full(), second.full())
