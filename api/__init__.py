"""Optimal promotion of a new product on a social network. Public is what `__all__` lists, and `math`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bassopt import math as math
    from bassopt.comparing import compare
    from bassopt.evaluation import evaluate
    from bassopt.exporting import from_casadi, from_pyomo, to_casadi, to_pyomo
    from bassopt.files.loading import load
    from bassopt.files.plans import save
    from bassopt.files.seeds import Seeding
    from bassopt.files.sources import Graph, History, Series, read_graph
    from bassopt.fitting import Fit, fit
    from bassopt.formulations.errors import BassoptError, ConvergenceError, InfeasibleError, InputError
    from bassopt.formulations.problem import (
        Adoption,
        Budget,
        Cash,
        Channel,
        Complete,
        Control,
        Equations,
        Final,
        FitRecord,
        Integral,
        Line,
        Market,
        Pointwise,
        Price,
        Problem,
        Promotion,
        Ramp,
        RandomGraph,
        Ring,
        SalesRate,
        Segment,
        SpendRate,
        Spillover,
        State,
    )
    from bassopt.reacting import feedback
    from bassopt.replanning import replan
    from bassopt.reporting import report
    from bassopt.results.comparison import Comparison
    from bassopt.results.evaluation import Evaluation
    from bassopt.results.plan import Plan
    from bassopt.results.policy import Policy
    from bassopt.results.simulation import Simulation
    from bassopt.results.verification import Verification
    from bassopt.simulating import simulate
    from bassopt.solving import solve, verify
    from bassopt.sweeping import Sweep, sweep

__all__ = [
    "Adoption",
    "BassoptError",
    "Budget",
    "Cash",
    "Channel",
    "Comparison",
    "Complete",
    "Control",
    "ConvergenceError",
    "Equations",
    "Evaluation",
    "Final",
    "Fit",
    "FitRecord",
    "Graph",
    "History",
    "InfeasibleError",
    "InputError",
    "Integral",
    "Line",
    "Market",
    "Plan",
    "Pointwise",
    "Policy",
    "Price",
    "Problem",
    "Promotion",
    "Ramp",
    "RandomGraph",
    "Ring",
    "SalesRate",
    "Seeding",
    "Segment",
    "Series",
    "Simulation",
    "SpendRate",
    "Spillover",
    "State",
    "Sweep",
    "Verification",
    "compare",
    "evaluate",
    "feedback",
    "fit",
    "from_casadi",
    "from_pyomo",
    "load",
    "read_graph",
    "replan",
    "report",
    "save",
    "simulate",
    "solve",
    "sweep",
    "to_casadi",
    "to_pyomo",
    "verify",
]

# Each name loads on first use, so that importing bassopt costs nothing and needs no CasADi.
_HOMES = {
    "Adoption": "formulations.problem",
    "BassoptError": "formulations.errors",
    "Budget": "formulations.problem",
    "Cash": "formulations.problem",
    "Channel": "formulations.problem",
    "Comparison": "results.comparison",
    "Complete": "formulations.problem",
    "Control": "formulations.problem",
    "ConvergenceError": "formulations.errors",
    "Equations": "formulations.problem",
    "Evaluation": "results.evaluation",
    "Final": "formulations.problem",
    "Fit": "fitting",
    "FitRecord": "formulations.problem",
    "Graph": "files.sources",
    "History": "files.sources",
    "InfeasibleError": "formulations.errors",
    "InputError": "formulations.errors",
    "Integral": "formulations.problem",
    "Line": "formulations.problem",
    "Market": "formulations.problem",
    "Plan": "results.plan",
    "Pointwise": "formulations.problem",
    "Policy": "results.policy",
    "Price": "formulations.problem",
    "Problem": "formulations.problem",
    "Promotion": "formulations.problem",
    "Ramp": "formulations.problem",
    "RandomGraph": "formulations.problem",
    "Ring": "formulations.problem",
    "SalesRate": "formulations.problem",
    "Seeding": "files.seeds",
    "Segment": "formulations.problem",
    "Series": "files.sources",
    "Simulation": "results.simulation",
    "SpendRate": "formulations.problem",
    "Spillover": "formulations.problem",
    "State": "formulations.problem",
    "Sweep": "sweeping",
    "Verification": "results.verification",
    "compare": "comparing",
    "evaluate": "evaluation",
    "feedback": "reacting",
    "fit": "fitting",
    "from_casadi": "exporting",
    "from_pyomo": "exporting",
    "load": "files.loading",
    "read_graph": "files.sources",
    "replan": "replanning",
    "report": "reporting",
    "save": "files.plans",
    "simulate": "simulating",
    "solve": "solving",
    "sweep": "sweeping",
    "to_casadi": "exporting",
    "to_pyomo": "exporting",
    "verify": "solving",
}


def __getattr__(name: str) -> Any:
    if name == "math":
        # It is public too, but `from bassopt import *` must not hide Python's own.
        return import_module(f"{__name__}.math")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "math"]
