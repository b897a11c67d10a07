"""What a user may choose about a solve by collocation."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bassopt.formulations.errors import InputError, unknown
from bassopt.nlp.mesh import DEGREE, MAX_DEGREE
from bassopt.solvers.ipopt import Options, backend_named

FORMS = ("auto", "full", "corrected")
MAX_OWN_INTERVALS = 5_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`ipopt` holds IPOPT's options. `mesh` is a number of equal intervals, or their edges, or None for a mesh that
    refines itself. `degree` counts the nodes in an interval, and `form` says whether the NLP holds every state."""

    backend: str = "casadi"
    ipopt: Options = field(default_factory=dict)
    mesh: Any = None
    degree: int = DEGREE
    form: str = "auto"

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise unknown("form", self.form, FORMS)
        if not _is_count(self.degree, MAX_DEGREE):
            raise InputError(f"degree is {self.degree!r}, but it should be a whole number from 1 to {MAX_DEGREE}.")
        if not (self.mesh is None or _is_count(self.mesh, MAX_OWN_INTERVALS) or _are_times(self.mesh)):
            raise InputError(
                f"mesh is {self.mesh!r:.80}, but it should be a number of intervals from 1 to {MAX_OWN_INTERVALS:,}, "
                "or a list of up to so many times from 0 on."
            )
        if not isinstance(self.ipopt, Mapping):
            raise InputError(f'ipopt is {self.ipopt!r}, but it should be a mapping, such as {{"print_level": 5}}.')
        options = {name: value.item() if isinstance(value, np.generic) else value for name, value in self.ipopt.items()}
        for name, value in options.items():
            if not isinstance(name, str) or isinstance(value, bool) or not isinstance(value, str | int | float):
                raise InputError(f'the IPOPT option {name!r} is {value!r}. Give it a number or a word, such as "yes".')
        object.__setattr__(self, "ipopt", options)
        object.__setattr__(self, "degree", int(self.degree))
        backend_named(self.backend)

    def stopping_after(self, max_iterations: int | None) -> Self:
        if max_iterations is None:
            return self
        if not _is_count(max_iterations, math.inf):
            raise InputError(f"max_iterations is {max_iterations!r}, but it should be a positive whole number.")
        # IPOPT's integers have 32 bits.
        return replace(self, ipopt={"max_iter": min(max_iterations, 2**31 - 1), **self.ipopt})


def _is_count(value: Any, most: float) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and 1 <= int(value) <= most


def _are_times(value: Any) -> bool:
    if not isinstance(value, list | tuple | range | np.ndarray) or np.ndim(value) != 1:
        return False
    is_timed = all(isinstance(time, numbers.Real) and 0 <= float(time) < math.inf for time in value)
    return is_timed and 1 <= len(value) <= MAX_OWN_INTERVALS + 1
