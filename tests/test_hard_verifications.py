"""Right plans that are hard to verify: they must pass, and the search must not labour over them."""

import math
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
from faults import POOR
from support import GROUPS, MARKET, problem

import bassopt as bo
from bassopt import verify
from bassopt.solvers import collocation
from bassopt.solvers.pontryagin import multipliers, search, shooting
from bassopt.solvers.pontryagin.following import system_of
from bassopt.solvers.verification.replaying import Replay

CONTACT, LOG = bo.Promotion(cost="per-contact"), bo.Promotion(response="log")


@pytest.mark.parametrize(
    "keys",
    [
        # The last contacts are few, and explicit steps know them poorly.
        {"network": bo.Graph(nx.karate_club_graph()), "promotion": CONTACT},
        # A level that is constant for a period meets a discounted floor only at the period's end.
        {"promotion": bo.Promotion(periods=3), "constraints": [bo.SpendRate("floor", min=20, discounted=True)]},
        # The costate of "nobody has adopted" remembers a cut of the horizon long after the market is exhausted.
        {
            "network": bo.Complete(30),
            "market": MARKET.replace(p0=1e-3, q0=0.3, bp=1e-4, adopted=0.5),
            "horizon": math.inf,
        },
        # At t = 0 word of mouth gains nothing, so any split of the floor is best there.
        {
            "network": bo.Complete(6),
            "segments": GROUPS,
            "promotion": bo.Promotion(targeted=True),
            "constraints": [bo.SpendRate("floor", min=0.1, channels=["q"])],
        },
    ],
)
def test_the_search_reaches_the_same_optimum(keys):
    verification = verify(collocation.solve(problem(**keys)))
    assert verification.passed, str(verification)
    assert "same optimum" in verification.notes[0]


def test_costates_are_compared_with_the_search_only_while_there_are_contacts():
    half_isolated = bo.RandomGraph(degrees={0: 0.5, 6: 0.5})
    market = MARKET.replace(p0=1e-3, bp=1e-4, adopted=0.3)
    replay = Replay(collocation.solve(problem(100, market=market, network=half_isolated, promotion=CONTACT)))
    waiting, contacts = replay.course.exposure(replay.t[replay.material])[:, 0]
    assert waiting > 0.2
    assert 1e-6 < contacts < 1e-4


def test_a_search_that_breaks_a_floor_is_charged_for_it():
    floored = problem(market=POOR, promotion=LOG, constraints=[bo.SpendRate("floor", min=1e-5)])
    profits = [optimum.profit for optimum in search.search(system_of(floored), search.SKETCH, 0.0)]
    assert profits == pytest.approx([collocation.solve(floored).profit], rel=1e-6)


def test_the_search_stops_refining_at_an_impulse(monkeypatch):
    sizes, better_mesh = [], search.better_mesh
    monkeypatch.setattr(search, "better_mesh", lambda *given: sizes.append(len(given[0].mesh)) or better_mesh(*given))
    market = bo.Market(p0=0.77, q0=2.7, bp=0.023, bq=0.005, margin=9e5, discount=0.93)
    floor = bo.Budget("floor", min=6200, during=(0.55, 1.28), channels=["q"])
    singular = problem(math.inf, market=market, promotion=LOG.replace(cost="per-contact"), constraints=[floor])
    with suppress(bo.ConvergenceError):
        search.search(system_of(singular), search.SKETCH, 0.0)
    assert max(sizes) < 100


def test_shots_that_never_settle_get_no_jacobian(monkeypatch):
    monkeypatch.setattr(shooting, "MAX_RELAXATIONS", 1)
    monkeypatch.setattr(shooting.Shots, "factored", None)
    optima = search.search(system_of(problem()), search.SKETCH, math.inf)
    assert optima[0].method == "forward-backward"


def test_multipliers_are_given_up_where_the_values_leap(monkeypatch):
    """Near an impulse, spend leaps across its bound within a rounding of the price."""
    steps, line_search = [], multipliers._line_search
    monkeypatch.setattr(multipliers, "_line_search", lambda *given: steps.append(1) or line_search(*given))

    def spend(prices):
        return 2.0 * (prices.sum(axis=1, keepdims=True) < 0.7) - 0.1 * prices

    prices = multipliers.balance(spend, np.zeros(2), np.array([1, 1.02]), np.zeros(2), np.full(2, 1e6))
    assert prices.sum() == pytest.approx(0.7)
    assert 0 < len(steps) <= 2 * multipliers.PATIENCE
