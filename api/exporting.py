"""The verbs `to_casadi` and `to_pyomo`, and the way back from their models to a plan."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.nlp.exports.casadi_model import CasadiModel, algebra_of
from bassopt.nlp.exports.statement import Export
from bassopt.results.plan import Plan
from bassopt.solvers.collocation import Settings, exports
from bassopt.solvers.collocation.export_mesh import export_of
from bassopt.solvers.ipopt import Ipopt

if TYPE_CHECKING:
    from bassopt.nlp.exports.pyomo_reader import PyomoReader


def to_casadi(problem: Problem, *, breaks: Iterable[float] = ()) -> CasadiModel:
    """The problem's NLP in CasADi's symbols, to change and pass to `solve` or to a solver of your own.

    Args:
        problem: A problem with an exact model of at most 120 states, and no draws.
        breaks: Times to put on the mesh, such as those at which an added constraint starts or ends.
    """
    return CasadiModel(_export_of(problem, breaks))


def to_pyomo(problem: Problem, *, breaks: Iterable[float] = ()) -> Any:
    """The problem's NLP as a Pyomo ConcreteModel, to change and pass to `solve` or to any Pyomo solver.

    It has `t`, `weight[t]`, `spend[channel, t]`, `adoption[t]`, `sales[t]` and the objective `profit`; with periods,
    also `periods` and `period_spend[channel, k]`. `state[name, t]` and `control[name, t]` hold your own too. `at`,
    `integral` and `cumulative` help with time.

    Args:
        problem: A problem with an exact model of at most 120 states, and no draws.
        breaks: Times to put on the mesh, such as those at which an added constraint starts or ends.
    """
    from bassopt.nlp.exports.pyomo_model import pyomo_model

    return pyomo_model(_export_of(problem, breaks))


def _export_of(problem: Problem, breaks: Iterable[float]) -> Export:
    if not isinstance(problem, Problem):
        raise InputError(f"an export is made from a Problem, not from a {type(problem).__name__}. See load.")
    if problem.seeding:
        raise InputError("an export can't choose seeds. Solve for them, and name them in network.adopters instead.")
    if not isinstance(breaks, Iterable):
        raise InputError(f"breaks is {breaks!r}, but it should be a list of times.")
    return export_of(problem, list(breaks))


def from_casadi(nlp: CasadiModel, result: Mapping[str, Any]) -> Plan:
    """The plan that a CasADi solver of your own found. A point that is no solution raises `ConvergenceError`.

    Args:
        nlp: The model from `to_casadi`.
        result: What a solver of `nlp.program` returned: a mapping with "x" and, for shadow prices, "lam_g".
    """
    if not isinstance(nlp, CasadiModel):
        raise InputError(f"from_casadi got a {type(nlp).__name__}. Give it the model from to_casadi.")
    if not isinstance(result, Mapping) or "x" not in result:
        raise InputError('the result should be what solver(**nlp.arguments) returns: a mapping with "x" and "lam_g".')
    algebra = algebra_of(nlp)
    x, duals = (np.array(result.get(key, ()), dtype=float).ravel() for key in ("x", "lam_g"))
    if len(x) != len(algebra.scale) or len(duals) not in (0, len(algebra.row_scale)):
        raise InputError(
            "the result has other variables or constraints than the model. After a change to the model, build the "
            "solver again from nlp.program."
        )
    return Plan.of(exports.adopt(algebra, x, duals if len(duals) else None))


def from_pyomo(model: Any) -> Plan:
    """The plan that a Pyomo solver found. A point that is no solution raises `ConvergenceError`.

    Args:
        model: The model from `to_pyomo`, with the solver's values and duals loaded into it.
    """
    reader = _reader(model, f"from_pyomo got a {type(model).__name__}. Give it the model from to_pyomo.")
    return Plan.of(exports.adopt(reader.algebra, *reader.point(), reader.dropped))


def solve_export(model: Any, settings: Settings) -> Plan:
    ipopt = Ipopt(settings.backend, settings.ipopt)
    if isinstance(model, CasadiModel):
        return Plan.of(exports.solve_export(algebra_of(model), ipopt)[0])
    wanted = "Give it a Problem (see load), or a model from to_casadi or to_pyomo."
    reader = _reader(model, f"solve got a {type(model).__name__}. {wanted}")
    solution, variables = exports.solve_export(reader.algebra, ipopt, reader.dropped)
    reader.load(variables)
    return Plan.of(solution)


def _reader(model: Any, refusal: str) -> "PyomoReader":
    if isinstance(model, CasadiModel) or not isinstance(getattr(model, "_export", None), Export):
        raise InputError(refusal)
    from bassopt.nlp.exports.pyomo_reader import PyomoReader

    return PyomoReader(model)
