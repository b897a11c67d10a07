"""What must hold between optima. A violation means that one of them was missed."""

import math

import numpy as np
import pytest
from support import GROUPS, MARKET, problem

import bassopt as bo

NETWORKS = [bo.Complete(), bo.Line(), bo.Complete(4), bo.RandomGraph(degree=3), bo.Ring(15)]


def drawn(seed):
    """Half of these sit where a big push and staying out compete."""
    rng = np.random.default_rng(seed)
    rates = (
        {"p0": 1e-4, "q0": 0.1, "bp": 5e-4, "bq": 0.1} if seed % 2 else {"p0": 0.01, "q0": 0.1, "bp": 0.01, "bq": 0.1}
    )
    market = MARKET.replace(**{key: rate * math.exp(rng.uniform(-0.5, 0.5)) for key, rate in rates.items()})
    promotion = bo.Promotion(cost="per-contact" if seed % 4 == 2 else "per-consumer")
    network, horizon = (bo.Complete(), rng.uniform(4, 9)) if seed % 2 else (NETWORKS[seed % 5], rng.uniform(5, 30))
    budget = bo.Budget("total", max=rng.uniform(300, 800) if seed % 2 else rng.uniform(5, 50))
    return problem(horizon, market=market, network=network, promotion=promotion, constraints=[budget])


@pytest.mark.parametrize(("money", "time"), [(100, 1), (1e-6, 1), (1, 365.25), (1e4, 1 / 365.25)])
@pytest.mark.parametrize("seed", range(4))
def test_a_change_of_units_changes_nothing(seed, money, time):
    base = drawn(seed)
    market = base.market
    # A level is money per time, and its square root times b is a rate.
    slope = 1 / math.sqrt(money * time)
    rates = {key: getattr(market, key) / time for key in ("p0", "q0", "discount")}
    scaled = base.replace(
        horizon=base.horizon * time,
        market=market.replace(**rates, bp=market.bp * slope, bq=market.bq * slope, margin=market.margin * money),
        constraints=[bo.Budget("total", max=base.constraints[0].max * money)],
    )
    # At a mesh point, rounding would pick between two polynomials.
    plan, other, t = bo.solve(base), bo.solve(scaled), base.horizon * np.linspace(0, 1, 9) ** math.sqrt(2)
    assert other.profit == pytest.approx(money * plan.profit, rel=1e-9)
    assert other.spend(t * time)["q"] * time / money == pytest.approx(plan.spend(t)["q"], rel=1e-6, abs=1e-6)
    assert other.constraints["total"].shadow_price == pytest.approx(plan.constraints["total"].shadow_price, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_more_room_margin_or_response_never_lowers_the_profit(seed):
    base = drawn(seed)
    profit, market = bo.solve(base).profit, base.market
    raised = {f"market.{key}": getattr(market, key) for key in ("margin", "bp", "bq")}
    for key, value in {**raised, "constraint.total.max": base.constraints[0].max}.items():
        assert bo.solve(base.assign({key: 1.05 * value})).profit >= profit * (1 - 1e-8), key


@pytest.mark.parametrize("seed", range(8))
def test_targeting_never_does_worse_than_a_uniform_promotion(seed):
    base, rng = drawn(seed), np.random.default_rng(seed)
    segments = [bo.Segment(group.name, share=0.5, bq=base.market.bq * rng.uniform(0.7, 1.3)) for group in GROUPS]
    uniform = base.replace(segments=segments, network=bo.Complete(within=rng.choice([0, 0.7, 1])))
    targeted = uniform.assign({"promotion.targeted": True})
    assert bo.solve(targeted).profit >= bo.solve(uniform).profit * (1 - 1e-8)
