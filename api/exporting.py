"""The verbs `to_casadi` and `to_pyomo`, and the way back from their models to a plan."""

from collections.abc import Iterable
from typing import Any

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.casadi_model import CasadiModel, parts_of
from bassopt.nlp.exports.statement import Export
from bassopt.results.plan import Plan
from bassopt.solvers.collocation import Settings, exports
from bassopt.solvers.ipopt import Ipopt


def to_casadi(problem: Problem, *, breaks: Iterable[float] = ()) -> CasadiModel:
    """The problem's NLP in CasADi's symbols, to change and pass to `solve`. `breaks` are times put on its mesh."""
    return CasadiModel(_export_of(problem, breaks))


def to_pyomo(problem: Problem, *, breaks: Iterable[float] = ()) -> Any:
    """The problem's NLP as a Pyomo ConcreteModel, for `solve` or any Pyomo solver. `breaks` are times put on its mesh.

    It has `t`, `weight[t]`, `spend[channel, t]`, `adoption[t]`, `sales[t]` and the objective `profit`; with periods,
    also `periods` and `period_spend[channel, k]`.
    """
    from bassopt.nlp.exports.pyomo_model import pyomo_model

    return pyomo_model(_export_of(problem, breaks))


def _export_of(problem: Problem, breaks: Iterable[float]) -> Export:
    if not isinstance(problem, Problem):
        raise InputError(f"an export is made from a Problem, not from a {type(problem).__name__}. See load.")
    if not isinstance(breaks, Iterable):
        raise InputError(f"breaks is {breaks!r}, but it should be a list of times.")
    return exports.export_of(problem, list(breaks))


def solve_export(model: Any, settings: Settings) -> Plan:
    ipopt = Ipopt(settings.backend, settings.ipopt)
    if isinstance(model, CasadiModel):
        parts = parts_of(model)
        built_in = [limit.name for limit in parts.export.problem.limits if limit.name in parts.blocks]
        return Plan.of(exports.solve_export(Algebra(model, built_in), ipopt)[0])
    if not isinstance(getattr(model, "_export", None), Export):
        raise InputError(
            f"solve got a {type(model).__name__}. Give it a Problem (see load), or a model from to_casadi or to_pyomo."
        )
    from bassopt.nlp.exports.pyomo_reader import PyomoReader

    reader = PyomoReader(model)
    solution, variables = exports.solve_export(reader.algebra, ipopt, reader.dropped)
    reader.load(variables)
    return Plan.of(solution)
