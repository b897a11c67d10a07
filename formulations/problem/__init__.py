"""The problem as users state it, and its validation. No network's equations are here."""

from bassopt.formulations.campaign import Limit
from bassopt.formulations.curve import Curve, Schedule
from bassopt.formulations.problem.additions import Control, Equations, State
from bassopt.formulations.problem.channels import Channel
from bassopt.formulations.problem.constraints import (
    Adoption,
    Budget,
    Cash,
    Constraint,
    Final,
    Integral,
    Pointwise,
    Ramp,
    SalesRate,
    SpendRate,
)
from bassopt.formulations.problem.draws import Draws
from bassopt.formulations.problem.fit_record import FitRecord
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.history import History, PastRates, Spending
from bassopt.formulations.problem.market import Market, Segment, Spillover
from bassopt.formulations.problem.networks import Complete, Line, Network, RandomGraph, Ring
from bassopt.formulations.problem.price import Price
from bassopt.formulations.problem.problem import Problem
from bassopt.formulations.problem.promotion import Promotion
from bassopt.formulations.problem.seeding import Seeding
from bassopt.formulations.problem.series import Series

__all__ = [
    "Adoption",
    "Budget",
    "Cash",
    "Channel",
    "Complete",
    "Constraint",
    "Control",
    "Curve",
    "Draws",
    "Equations",
    "Final",
    "FitRecord",
    "Graph",
    "History",
    "Integral",
    "Limit",
    "Line",
    "Market",
    "Network",
    "PastRates",
    "Pointwise",
    "Price",
    "Problem",
    "Promotion",
    "Ramp",
    "RandomGraph",
    "Ring",
    "SalesRate",
    "Schedule",
    "Seeding",
    "Segment",
    "Series",
    "SpendRate",
    "Spending",
    "Spillover",
    "State",
]
