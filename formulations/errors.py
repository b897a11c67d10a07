"""The errors that bassopt raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Self

MOST_LISTED = 12


class BassoptError(Exception):
    """The base of every error that bassopt raises on purpose."""


class InputError(BassoptError, ValueError):
    """A file, key or value can't be used as given."""


class InfeasibleError(BassoptError):
    """No schedule meets all the constraints."""


class OutOfReachError(InfeasibleError):
    """The `constraint` of this name can't be met, and `reached` is the value that comes nearest."""

    constraint: str
    reached: float

    @classmethod
    def of(cls, message: str, constraint: str, reached: float) -> Self:
        error = cls(message)
        error.constraint, error.reached = constraint, reached
        return error


class ConvergenceError(BassoptError):
    """A method stopped before it reached an optimum."""


def quoted(names: Iterable[object]) -> str:
    """The first few names, each in quotes, as a message lists them."""
    shown = [f'"{name}"' for name in islice(names, MOST_LISTED + 1)]
    return ", ".join(shown[:MOST_LISTED]) + ", ..." * (len(shown) > MOST_LISTED)


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that isn't among the known ones, with the nearest as a suggestion."""
    names = list(known)
    if not names:
        return InputError(f'unknown {what} "{given}": there are none here. Remove it.')
    folded = {name.casefold(): name for name in names[:5000]}
    nearest = get_close_matches(str(given).casefold()[:200], folded, n=1, cutoff=0.5)
    hint = f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""
    listed = ", ".join(names[:MOST_LISTED]) + ", ..." * (len(names) > MOST_LISTED)
    return InputError(f'unknown {what} "{given}".{hint} Known: {listed}.')
