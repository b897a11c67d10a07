"""One problem of each kind that the stress test has found hard, by its seed there."""

import math
import re
from functools import partial

import networkx as nx
import numpy as np
import pytest
import scenarios
from support import MARKET, problem

import bassopt as bo
from bassopt.solvers import collocation
from bassopt.solvers.collocation.following import network_of, unpromoted

draw = partial(scenarios.draw, turning=0)

HARD = {
    "a cap per contact from the launch, where there are no contacts": 105,
    "a floor under a log response that is all but linear": 295,
    "a target and a floor, per contact": 328,
    "a target that takes a spend of 1e25": 333,
    "two caps that bind in turn": 393,
    "a budget to use up, under a log response": 515,
    "a floor that starts to bind before an interval's first node": 559,
    "a floor that a useless channel meets": 732,
    "a floor that starts to bind just after its window opens": 771,
    "a tight budget by period, under a log response": 806,
    "two caps on sales, under a nearly linear root": 817,
    "a ring that nothing stirs": 823,
    "a budget to use up, which goes in a last short burst": 838,
    "a cap on sales that each period only touches": 898,
    "word of mouth that runs out before the market does": 903,
    "costates that bend long after a short campaign": 1503,
    "a slack cap beside a floor that buys next to nothing": 1568,
    "a budget that counts spend which the discount has long made light": 2177,
    "a budget to use up on a channel that buys nothing": 2355,
    "a floor up to an impulse": 2766,
    "word of mouth so fast that a long step has solutions below zero": 2936,
}
# These are drawn with caps on adoption and floors on sales too.
HARD_IF_TURNED = {
    "a floor that a cap on adoption makes harmful": 225,
    "a target that costs a million million times the market's worth": 4649,
    "a cap on sales that both starts push past": 40604,
    "a mesh that closes in, though the time scale has changed": 4662,
    "a budget to use up, undiscounted, between a cap and a target": 4734,
    "a budget to use up, undiscounted, on a channel that buys nothing": 4758,
    "efforts per contact that multiply the rates a thousandfold": 5466,
    "a segment that hears from nobody, and starts only if promoted": 5895,
    "a market that is exhausted by the horizon only if spending goes on": 6474,
    "a market so slow that the search's steps are too long for its costates": 7397,
    "a discounted budget to use up, which any schedule meets as well as another": 7532,
    "a tail of thousands of e-folds, too long to shoot across": 7739,
    "a floor under which the spend switches channel all but at once": 40259,
    "a light floor per contact, which has to bind on the network too": 40312,
    "word of mouth that multiplies the last error of the corrections": 40358,
    "costates that are a small part of the margin, after a short campaign": 50041,
    "a budget in one window, and a spend of 1e44 outside it": 50925,
    "a switch under a floor that is too short for any mesh": 40496,
    "a small network that word of mouth saturates": 60540,
    "a market that no first unit of spend would stir, per contact": 60257,
    "a market in which only rounding stirs": 60612,
    "costates that remember the tail of an endless horizon": 60168,
    "a search whose last error word of mouth multiplies": 60356,
    "a floor beside a channel that buys nothing": 70668,
}
INFEASIBLE = {
    "two targets past any spend": (804, r"needs at least .* reached by spending"),
    "a target past a cap that leaves next to nothing": (1287, r'"c2" needs at least .* under constraint "c0" is'),
    "a target past two budgets to use up": (1757, r'"c1" needs at least .* under constraints "c0" and "c2"'),
}


@pytest.mark.parametrize("seed", HARD.values(), ids=HARD)
def test_it_solves_and_verifies(seed):
    assert bo.verify(collocation.solve(draw(seed))).passed


@pytest.mark.parametrize("seed", HARD_IF_TURNED.values(), ids=HARD_IF_TURNED)
def test_it_solves_and_verifies_with_turned_limits(seed):
    assert bo.verify(collocation.solve(scenarios.draw(seed))).passed


@pytest.mark.parametrize(("seed", "message"), INFEASIBLE.values(), ids=INFEASIBLE)
def test_it_is_refused_with_its_cause(seed, message):
    with pytest.raises(bo.InfeasibleError, match=message):
        collocation.solve(draw(seed))


def test_a_floor_on_sales_that_no_channel_can_lift_at_the_launch_is_refused():
    floor = bo.SalesRate("floor", min=0.02, during=(0, 5))
    with pytest.raises(bo.InfeasibleError, match=r'"floor" needs 0\.02 .* start at 0\.01, and no channel'):
        bo.solve(problem(market=MARKET.replace(bp=0, size=1), constraints=[floor]))
    under_way = problem(market=MARKET.replace(bp=0, size=1, adopted=0.05), constraints=[floor])
    assert bo.solve(under_way).sales(0) >= 0.02 * (1 - 1e-4)


def test_a_segment_may_run_out_long_before_the_other():
    assert bo.verify(collocation.solve(draw(300).replace(spillovers=()))).passed


def test_a_target_that_only_an_absurd_spend_reaches_is_met_and_not_refused():
    plan = collocation.solve(draw(585))
    assert plan.profit < -1e17
    assert plan.constraints["c2"].value == pytest.approx(plan.problem.constraints[2].min, rel=1e-6)


def verifies_or_gives_up(feasible, cause):
    """A problem that can be met is never called infeasible, and never gets a plan that fails its check."""
    try:
        plan = collocation.solve(feasible)
    except bo.ConvergenceError as error:
        return re.search(cause, str(error))
    return bo.verify(plan).passed


def test_a_floor_per_contact_that_can_be_met_is_never_called_infeasible():
    assert verifies_or_gives_up(draw(144), r'best way to meet constraint "c0".*ever fewer contacts')


def test_a_floor_per_contact_that_leaves_a_thousandth_of_the_market():
    floor = bo.SpendRate("floor", min=28, during=(0, 5))
    plan = bo.solve(problem(promotion=bo.Promotion(cost="per-contact"), constraints=[floor]))
    assert 0.999 < plan.adoption(5) < 0.9995
    assert bo.verify(plan).passed


def test_a_floor_on_sales_is_never_returned_broken_in_the_first_instant():
    assert verifies_or_gives_up(scenarios.draw(7725).replace(horizon=17), r'constraint "c0"')


def test_limits_that_doing_nothing_meets_are_never_called_infeasible():
    # Any first adopter would break this cap, so no optimizer can move towards the one schedule that meets it.
    assert verifies_or_gives_up(scenarios.draw(11822), "no start led to an optimum")


def test_a_target_is_not_called_infeasible_while_the_mesh_holds_the_efforts_back():
    drawn = scenarios.draw(10439)
    # Shooting meets this target.
    feasible = drawn.replace(constraints=[x for x in drawn.constraints if x.name != "c1"])
    assert verifies_or_gives_up(feasible, "no start led to an optimum")


def test_a_cap_below_the_unpromoted_peak_is_named_on_a_network_too():
    limits = [bo.SalesRate("plant", max=0.012), bo.Budget("fine", max=50)]
    with pytest.raises(bo.InfeasibleError, match=r'meets constraint "plant"\.'):
        bo.solve(problem(network=bo.Line(), constraints=limits))


def test_a_target_past_the_capacity_is_refused_with_what_that_allows():
    def limits(target):
        return [bo.SalesRate("plant", max=0.05), bo.Adoption("goal", min=target, at=10)]

    with pytest.raises(bo.InfeasibleError, match=r'"goal" needs .* "plant" is 0\.6\. '):
        bo.solve(problem(market=MARKET.replace(size=1, adopted=0.1), constraints=limits(0.61)))
    plan = bo.solve(problem(market=MARKET.replace(size=1, adopted=0.1), constraints=limits(0.59)))
    assert plan.adoption(10) >= 0.59 - 1e-6


def test_a_floor_in_part_of_a_period_is_paid_for_the_whole_period():
    def solve(total):
        limits = [bo.Budget("fair", min=10, during=(6, 7)), bo.Budget("total", max=total)]
        return bo.solve(problem(promotion=bo.Promotion(periods=4), constraints=limits))

    with pytest.raises(bo.InfeasibleError, match=r'"total" allows at most 9\.8 in total.* throughout each period'):
        solve(49)
    assert solve(51).constraints["fair"].value == pytest.approx(10, rel=1e-6)


def test_a_cap_that_only_moves_the_peak_of_a_graph_is_refused():
    with pytest.raises(bo.InfeasibleError, match=r'meets constraint "c0"'):
        collocation.solve(scenarios.draw(6961))


def test_a_finite_network_that_nothing_stirs_earns_exactly_nothing():
    plan = bo.solve(problem(network=bo.Complete(30), market=MARKET.replace(p0=0, bp=0)))
    assert (plan.profit, plan.baseline, plan.gain) == (0, 0, None)


@pytest.mark.parametrize(
    "network",
    [bo.RandomGraph(degrees={0: 0.1, 1: 0.5, 9: 0.4}), bo.Graph(nx.karate_club_graph())],
    ids=["random", "messages"],
)
def test_rounding_starts_no_market_on_an_endless_horizon(network):
    assert unpromoted(
        network_of(problem(math.inf, network=network, market=MARKET.replace(p0=0, q0=1)))
    ).profit == pytest.approx(0, abs=1e-12)


def test_rounding_starts_no_segment_that_hears_from_nobody():
    segments = [
        bo.Segment("a", share=0.3),
        bo.Segment("still", share=0.4, p0=0, q0=3),
        bo.Segment("c", share=0.3, q0=1),
    ]
    course = unpromoted(network_of(problem(math.inf, network=bo.Complete(within=1), segments=segments)))
    assert course.adoption(course.end) == pytest.approx([0.3, 0, 0.3], abs=1e-9)


def test_a_harmful_floor_is_priced_at_what_it_costs():
    def plan(floor):
        limits = [bo.SpendRate("ads", min=floor, channels=["p"]), bo.Adoption("plant", max=0.817, at=20)]
        return bo.solve(problem(constraints=limits))

    middle = plan(9.0)
    assert middle.constraints["ads"].shadow_price == pytest.approx((plan(9.01).profit - plan(8.99).profit) / 0.02, 1e-3)
    assert middle.constraints["ads"].shadow_price < -1.02 * (1 - math.exp(-0.2)) / 0.01
    assert bo.verify(middle).passed
    with pytest.raises(bo.InfeasibleError, match=r'"plant" allows at most 0.817 .* under constraint "ads" is 0.86'):
        plan(16.0)


def test_a_floor_switches_channel_all_at_once_under_a_linear_cost():
    market = MARKET.replace(margin=0.04, bp=4e-4, bq=4e-3)
    floor = bo.SpendRate("floor", min=1e-6)
    plan = bo.solve(problem(market=market, promotion=bo.Promotion(response="log"), constraints=[floor]))
    assert plan.spend(1) == pytest.approx({"p": 1e-6, "q": 0}, abs=1e-10)
    assert plan.spend(19) == pytest.approx({"p": 0, "q": 1e-6}, abs=1e-10)
    assert bo.verify(plan).passed


def test_a_target_beside_a_budget_of_nothing_is_refused():
    limits = [bo.Budget("total", max=0), bo.Adoption("goal", min=0.5, at=20)]
    with pytest.raises(bo.InfeasibleError, match=r'"goal" needs .* under constraint "total" is 0\.4218'):
        bo.solve(problem(constraints=limits))


def at_small_levels(horizon, constraints=(), **market):
    """Under the log response, where levels of a hundredth or less make the cost nearly linear."""
    market = bo.Market(**{"discount": 0.01, **market})
    return problem(horizon, market=market, promotion=bo.Promotion(response="log"), constraints=constraints)


def test_a_sharp_switch_of_channel_is_refined_where_it_is():
    cap = bo.SpendRate("cap", max=0.02)
    plan = bo.solve(at_small_levels(12, [cap], p0=0.0016, q0=0.05, bp=0.8, bq=40, margin=2.3))
    assert len(plan.solver.mesh) < 80
    assert bo.verify(plan).passed


def test_a_burst_at_the_launch_is_found_without_gaming_the_mesh():
    plan = bo.solve(at_small_levels(120, p0=0.0025, q0=0.018, bp=560, bq=240, margin=0.05))
    assert plan.adoption(1.2) > 0.3 and plan.profit < 0.05
    assert bo.verify(plan).passed


def test_a_nearly_linear_cost_switches_channel_where_their_lifts_cross():
    plan = bo.solve(at_small_levels(26, p0=3e-5, q0=0.006, bp=1.8, bq=108, margin=0.15, discount=0.0035))
    t = np.linspace(0, 10, 20001)
    switch = t[np.argmax(plan.spend(t)["q"] > plan.spend(t)["p"])]
    # The first unit of either channel sells as much where bp = bq f.
    assert plan.adoption(switch) == pytest.approx(1.8 / 108, rel=5e-3)
    assert bo.verify(plan).passed


def test_a_tight_budget_does_not_let_ripples_pay():
    limits = [bo.Budget("total", max=0.089), bo.SpendRate("floor", min=1.4e-4)]
    market = {"p0": 8.5e-6, "q0": 0.0017, "bp": 0.26, "bq": 38.5, "margin": 1.8, "discount": 2.6e-4, "adopted": 0.02}
    plan = bo.solve(at_small_levels(180, limits, **market))
    assert plan.constraints["total"].shadow_price > 3
    assert plan.spent == pytest.approx(0.089, rel=1e-6)


def test_an_optimum_on_the_budget_is_found_beside_one_on_the_target():
    limits = [bo.Budget("total", max=0.17), bo.Adoption("goal", min=0.11, at=8)]
    small = at_small_levels(8, limits, p0=0.00155, q0=0.285, bp=0.208, bq=13.5, margin=1.4, discount=0.18)
    plan = bo.solve(small.replace(network=bo.RandomGraph(degree=4)))
    assert plan.constraints["total"].binding and len(plan.optima) == 2
    assert bo.verify(plan).passed
