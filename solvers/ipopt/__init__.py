"""The two ways to IPOPT: the one in CasADi's wheel, and cyipopt. Both get the same exact sparse derivatives."""

import threading
from collections.abc import Callable
from typing import TypeAlias

from bassopt.formulations.errors import InputError, unknown
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt import with_casadi
from bassopt.solvers.ipopt.options import Settings

__all__ = ["Backend", "Settings", "backend_named"]

Backend: TypeAlias = Callable[[Program, Settings], Outcome]

_LOCK = threading.RLock()


def _one_at_a_time(backend: Backend) -> Backend:
    """IPOPT's linear solver isn't thread-safe."""

    def locked(program: Program, settings: Settings) -> Outcome:
        with _LOCK:
            return backend(program, settings)

    return locked


def backend_named(name: str) -> Backend:
    if name == "casadi":
        return _one_at_a_time(with_casadi.solve)
    if name != "cyipopt":
        raise unknown("backend", name, ("casadi", "cyipopt"))
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        raise InputError(
            'the backend "cyipopt" isn\'t installed. Install IPOPT (on Debian: apt-get install coinor-libipopt-dev '
            'liblapack-dev libblas-dev pkg-config), then run pip install ".[cyipopt]" in the checkout. '
            "Or run conda install -c conda-forge cyipopt. The default backend needs none of this."
        ) from None
    from bassopt.solvers.ipopt import with_cyipopt

    return _one_at_a_time(with_cyipopt.solve)
