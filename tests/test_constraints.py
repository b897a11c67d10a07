import math

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from support import GROUPS, MARKET, problem

import bassopt as bo

LOG, PER_CONTACT = bo.Promotion(response="log"), bo.Promotion(cost="per-contact")
TARGETED = {"segments": GROUPS, "promotion": bo.Promotion(targeted=True)}
MESSAGES = bo.Graph(nx.gnm_random_graph(8, 12, seed=1), model="message-passing")

BINDING = {
    "budget": (bo.Budget("c", max=30), {}),
    "exactly, below the free optimum": (bo.Budget("c", min=30, max=30), {}),
    "exactly, above it": (bo.Budget("c", min=200, max=200), {}),
    "at least, in a window": (bo.Budget("c", min=40, during=(12, 17), channels=["p"]), {}),
    "discounted, endless": (bo.Budget("c", max=9, discounted=True), {"horizon": math.inf, "network": bo.Ring(5)}),
    "one segment's budget": (bo.Budget("c", max=5, channels=["two"]), TARGETED),
    "per contact": (bo.Budget("c", max=10), {"promotion": PER_CONTACT, "network": bo.Complete(30)}),
    "log response": (bo.Budget("c", max=30), {"promotion": LOG}),
    "cap": (bo.SpendRate("c", max=4), {"network": bo.Line()}),
    "cap on periods": (bo.SpendRate("c", max=4), {"promotion": bo.Promotion(periods=5)}),
    "cap per contact": (bo.SpendRate("c", max=2), {"promotion": PER_CONTACT}),
    "floor": (bo.SpendRate("c", min=2, channels=["p"], during=(5, 20)), {}),
    "fixed rate": (bo.SpendRate("c", min=3, max=3), {"promotion": bo.Promotion(response="root", k=3)}),
    "target": (bo.Adoption("c", min=0.5, at=3, segment="one"), TARGETED),
    "ceiling": (bo.Adoption("c", max=0.5, at=10), {}),
    "target on messages": (bo.Adoption("c", min=0.7, at=6), {"network": MESSAGES}),
    "capacity": (bo.SalesRate("c", max=60), {"market": MARKET.replace(size=1000)}),
    "capacity, condensed": (bo.SalesRate("c", max=0.06), {"network": bo.Complete(60)}),
    "capacity on periods": (bo.SalesRate("c", max=0.06), {"promotion": bo.Promotion(periods=4)}),
    "own integral": (bo.Integral("c", lambda v: 3 * v.spend["p"] + v.spend["q"], max=40), TARGETED),
    "own integral of sales": (bo.Integral("c", lambda v: v.sales**2 * ca.exp(-0.1 * v.t), max=0.02), {}),
    "own pointwise": (bo.Pointwise("c", lambda v: v.spend["q"] - 2 * v.spend["p"], max=0.5), {}),
}


@pytest.mark.parametrize("name", BINDING)
@pytest.mark.usefixtures("few_runs")
def test_a_binding_limit_holds_between_mesh_points_and_its_price_matches_a_resolve(name):
    constraint, keys = BINDING[name]
    plan = bo.solve(problem(constraints=[constraint], **keys))
    result, bound = plan.constraints["c"], constraint.max or constraint.min
    assert result.binding
    assert result.value == pytest.approx(bound, rel=1e-4)

    def profit(change):
        moved = {key: bound + change for key in ("min", "max") if getattr(constraint, key) is not None}
        return bo.solve(plan.problem.replace(constraints=[constraint.replace(**moved)]), guess=plan).profit

    step = 3e-3 * bound
    assert result.shadow_price == pytest.approx((profit(step) - profit(-step)) / (2 * step), rel=1e-3)
    verification = bo.verify(plan)
    assert verification.passed, verification


def test_exact_spend_has_a_positive_price_below_the_free_optimum_and_a_negative_one_above():
    free = bo.solve(problem()).spent
    below, above = (bo.solve(problem(constraints=[bo.Budget("c", min=b, max=b)])) for b in (0.9 * free, 1.1 * free))
    assert below.constraints["c"].shadow_price > 0 > above.constraints["c"].shadow_price


def test_a_budget_that_is_not_used_up_says_so():
    result = bo.solve(problem(constraints=[bo.Budget("total", max=500)])).constraints["total"]
    assert (result.binding, result.shadow_price) == (False, 0)
    assert "spending more would lose money" in result.note


def test_a_budget_of_nothing_has_no_finite_price_under_a_root():
    plan = bo.solve(problem(constraints=[bo.Budget("none", max=0)]))
    assert (plan.spent, plan.constraints["none"].shadow_price) == (0, None)
    assert "unbounded" in plan.constraints["none"].note
    assert plan.profit == pytest.approx(plan.baseline, rel=1e-9)


@pytest.mark.parametrize(("kind", "periods"), [(bo.Budget, 4), (bo.SpendRate, None), (bo.SpendRate, 4)])
def test_a_limit_of_nothing_has_a_finite_price_under_the_log_response(kind, periods):
    none, little = (
        bo.solve(problem(promotion=LOG.replace(periods=periods), constraints=[kind("c", max=most, channels=["p"])]))
        for most in (0, 1e-3)
    )
    assert none.constraints["c"].shadow_price == pytest.approx((little.profit - none.profit) / 1e-3, rel=5e-3)


def test_money_that_must_be_spent_but_buys_nothing_goes_last():
    floor = bo.Budget("floor", min=50, channels=["p"])
    useless = problem(market=MARKET.replace(bp=0))
    plan = bo.solve(useless.replace(constraints=[floor]))
    assert plan.profit == pytest.approx(bo.solve(useless).profit - 50 * math.exp(-0.2), rel=1e-7)
    assert plan.constraints["floor"].shadow_price == pytest.approx(-math.exp(-0.2), rel=1e-5)


def test_a_ban_on_part_of_a_period_rules_out_a_floor_in_the_rest_of_it():
    ban, floor = bo.SpendRate("ban", max=0, during=(0, 2)), bo.Budget("floor", min=5, during=(4, 8))
    base = problem(constraints=[ban, floor])
    with pytest.raises(bo.InfeasibleError, match=r'"floor".*"ban".*each period that it touches'):
        bo.solve(base.replace(promotion=bo.Promotion(periods=2)))
    assert bo.solve(base.replace(promotion=bo.Promotion(periods=5))).constraints["floor"].value >= 5


def test_a_floor_that_the_nlp_has_no_row_for_is_never_left_broken(monkeypatch):
    monkeypatch.setattr("bassopt.solvers.collocation.search.check_spend_limits", lambda problem: None)
    ban, floor = bo.Budget("ban", max=0, during=(0, 10)), bo.Budget("floor", min=5, during=(4, 8))
    with pytest.raises(bo.ConvergenceError, match='meets constraint "floor"'):
        bo.solve(problem(promotion=bo.Promotion(periods=2), constraints=[ban, floor]))


def test_periods_hold_the_level_constant():
    plan = bo.solve(problem(promotion=bo.Promotion(periods=4, until=8)))
    level = plan.level(np.arange(0.25, 10, 0.5))["q"].reshape(5, 4)
    assert (np.ptp(level, axis=1) == 0).all()
    assert len(set(level[:4, 0])) == 4 and level[4, 0] == 0


INFEASIBLE = [
    (
        [
            bo.SpendRate("floor", min=10, during=(0, 12)),
            bo.Budget("fine", max=9, during=(13, 14)),
            bo.Budget("total", max=100),
        ],
        r'^constraint "floor" needs at least 120 in total \(10 a period for 12 periods\), '
        'but constraint "total" allows 100',
    ),
    (
        [bo.Budget("all", min=100), bo.SpendRate("cap", max=2)],
        '"all" needs at least 100, but .*"cap" allows at most 40',
    ),
    ([bo.SpendRate("a", min=2, channels=["p"]), bo.SpendRate("b", max=1)], '"a" and "b"'),
    ([bo.Adoption("calm", max=0.1, at=20)], '"calm".* 0.4218.* with no promotion'),
    ([bo.Adoption("all", min=1, at=20)], "only approaches 1"),
    ([bo.SalesRate("plant", max=0.005)], '"plant".*start at 0.01'),
    ([bo.SalesRate("plant", max=0.012), bo.Budget("fine", max=50)], '"plant".*reach 0.03017 with no promotion'),
    ([bo.SalesRate("plant", max=0.05), bo.Adoption("half", min=0.5, at=5)], 'reached under constraint "plant" is 0.25'),
]


@pytest.mark.parametrize(("constraints", "message"), INFEASIBLE)
def test_a_conflict_is_named(constraints, message):
    with pytest.raises(bo.InfeasibleError, match=message):
        bo.solve(problem(constraints=constraints))


@pytest.mark.parametrize("network", [bo.Complete(), bo.Complete(30)], ids=["full", "condensed"])
def test_an_unreachable_target_gives_the_most_that_can_be_reached(network):
    budget, target = bo.Budget("total", max=10), bo.Adoption("half", min=0.5, at=3)
    with pytest.raises(bo.InfeasibleError, match=r'"half" needs .* under constraint "total" is') as caught:
        bo.solve(problem(network=network, constraints=[budget, bo.SpendRate("loose", max=1e3), target]))
    most = float(str(caught.value).split(" is ")[-1].split()[0].rstrip("."))
    assert bo.solve(problem(network=network, constraints=[budget, target.replace(min=0.999 * most)])).spent <= 10.00001
    with pytest.raises(bo.InfeasibleError):
        bo.solve(problem(network=network, constraints=[budget, target.replace(min=1.001 * most)]))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda v: v.spend["p"] if v.t > 3 else 0, r"branches.*casadi\.if_else"),
        (lambda v: math.exp(v.t) * v.sales, r"another value.*casadi\.if_else"),
        (lambda v: [v.t, v.t], "returns a list"),
        (lambda v: v.spnd, 'Did you mean "spend"'),
    ],
    ids=["if", "math", "a list", "misspelt"],
)
def test_a_function_that_cannot_be_traced_is_named(function, cause):
    with pytest.raises(bo.InputError, match=f'constraint "mine".*{cause}'):
        bo.solve(problem(constraints=[bo.Integral("mine", function, max=1)]))


def test_a_function_is_traced_afresh_when_its_closure_changes():
    weight = [1.0]
    base = problem(constraints=[bo.Integral("mine", lambda v: weight[0] * v.spend["p"], max=8)])
    first = bo.solve(base).course.spent[0]
    weight[0] = 2.0
    assert (first, bo.solve(base).course.spent[0]) == pytest.approx((8, 4))


def test_a_floor_whose_window_outlasts_the_campaign_is_met_within_it():
    floor = bo.Budget("floor", min=5, during=(500, math.inf))
    plan = bo.solve(problem(math.inf, promotion=bo.Promotion(until=600), constraints=[floor]))
    assert plan.profit == pytest.approx(861.5365665 - 5 * math.exp(-6), rel=1e-7)


def test_a_floor_far_above_what_is_useful_is_spent_at_the_end():
    plan = bo.solve(problem(constraints=[bo.Budget("floor", min=2e4)]))
    assert 0 < plan.profit + 2e4 * math.exp(-0.2) < 1000
    assert plan.spent == pytest.approx(2e4, rel=1e-6)
    assert plan.table(periods=20)[["p", "q"]].iloc[-1].sum() > 0.95 * plan.spent


def test_a_budget_that_a_cap_keeps_from_being_used_does_not_blame_the_returns():
    plan = bo.solve(problem(constraints=[bo.Budget("total", max=30), bo.SpendRate("cash", max=1)]))
    assert "break another constraint" in plan.constraints["total"].note


@pytest.mark.parametrize("method", ["collocation", "forward-backward"])
def test_a_ban_on_part_of_a_period_is_priced_by_what_falls_in_its_window(method):
    none, little = (
        problem(promotion=LOG.replace(periods=2), constraints=[bo.Budget("c", max=most, during=(0, 2))])
        for most in (0, 1e-3)
    )
    plan = bo.solve(none, method=method)
    assert plan.constraints["c"].shadow_price == pytest.approx((bo.solve(little).profit - plan.profit) / 1e-3, rel=5e-3)


def test_a_floor_per_contact_needs_contacts():
    with pytest.raises(bo.InfeasibleError, match=r'"floor".*no contacts at t = 0'):
        bo.solve(problem(promotion=PER_CONTACT, constraints=[bo.SpendRate("floor", min=1, channels=["q"])]))


def test_a_cap_per_contact_where_one_segment_runs_out_long_before_another():
    segments = [bo.Segment("quick", share=0.5, p0=0.5, bp=0.3), bo.Segment("slow", share=0.5)]
    promotion = PER_CONTACT.replace(targeted=True)
    plan = bo.solve(problem(math.inf, segments=segments, promotion=promotion, constraints=[bo.SpendRate("c", max=2)]))
    assert plan.constraints["c"].binding and bo.verify(plan).passed


@pytest.mark.parametrize("periods", [None, 4])
def test_a_bans_price_allows_for_the_budget_that_the_first_unit_would_draw_on(periods):
    base = problem(
        promotion=bo.Promotion(response="log", periods=periods),
        constraints=[bo.Budget("ban", max=0, during=(5, 10)), bo.Budget("total", max=10)],
    )
    plan, step = bo.solve(base), 1e-2 if periods else 1e-3
    gained = bo.solve(base.assign({"constraint.ban.max": step})).profit - plan.profit
    assert plan.constraints["ban"].shadow_price == pytest.approx(gained / step, rel=0.03)
    assert bo.verify(plan).passed


def test_a_ban_on_useless_spend_is_priced_by_the_floor_that_it_makes_dearer():
    ban, floor = bo.Budget("ban", max=0, channels=["p"], during=(10, 20)), bo.Budget("floor", min=5, channels=["p"])
    plan = bo.solve(problem(market=MARKET.replace(bp=0), promotion=bo.Promotion(periods=2), constraints=[ban, floor]))
    assert plan.constraints["ban"].shadow_price == pytest.approx(10 * math.expm1(-0.1) ** 2)


@pytest.mark.parametrize(("q0", "price"), [(0.1, None), (0.005, pytest.approx(19, rel=1e-3))])
def test_a_first_adopter_is_priceless_where_word_of_mouth_outgrows_the_discount(q0, price):
    keys = {"promotion": bo.Promotion(response="log"), "constraints": [bo.Budget("ban", max=0)]}
    plan = bo.solve(problem(math.inf, market=MARKET.replace(p0=0, q0=q0), **keys))
    assert plan.constraints["ban"].shadow_price == price


@pytest.mark.parametrize(
    ("keys", "floor", "profit"), [({"horizon": 10}, 0.0995, -942.748), ({"history": bo.History(5)}, 0.046, 640.94)]
)
def test_a_floor_on_sales_that_all_but_uses_up_the_market_is_met(keys, floor, profit):
    assert bo.solve(problem(**keys, constraints=[bo.SalesRate("c", min=floor)])).profit == pytest.approx(
        profit, abs=0.01
    )


def test_a_floor_on_sales_past_the_size_of_the_market_is_refused():
    with pytest.raises(bo.InfeasibleError, match=r'"c" needs 1\.1 sales from t = 0 on.*left then is 1\.'):
        bo.solve(problem(10, constraints=[bo.SalesRate("c", min=0.11)]))


ON_P, ON_Q = {"channels": ["p"]}, {"channels": ["q"]}


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        (
            [bo.Budget("a", max=4, during=(0, 5)), bo.Budget("b", max=7, during=(5, 20)), bo.Budget("c", min=15)],
            'constraint "c" needs at least 15, but constraints "a" and "b" allow at most 11 in total',
        ),
        (
            [bo.Budget("a", min=4, **ON_P), bo.Budget("b", min=7, **ON_Q), bo.Budget("c", max=9)],
            'constraints "a" and "b" need at least 11 in total, but constraint "c" allows 9',
        ),
        (
            [bo.Budget("a", min=4, max=4, **ON_P), bo.SpendRate("b", max=1, **ON_Q), bo.Budget("c", min=30, max=30)],
            'constraint "c" needs at least 30, but constraints "a" and "b" allow at most 24 in total',
        ),
        (
            [
                *(bo.Budget("a", max=4, **ON_P), bo.Budget("b", max=7, **ON_Q)),
                *(bo.Budget("c", min=6, during=(0, 5)), bo.Budget("d", min=8, during=(5, 20))),
            ],
            'at least 6, 8 by constraints "c" and "d", but at most 4, 7 by constraints "a" and "b"',
        ),
    ],
)
def test_a_refusal_sets_the_floors_against_the_caps(limits, said):
    with pytest.raises(bo.InfeasibleError, match=said):
        bo.solve(problem(constraints=limits))


@pytest.mark.parametrize("keys", [{}, {"promotion": LOG}, {"promotion": bo.Promotion(periods=3)}])
def test_money_that_buys_nothing_makes_no_second_optimum(keys):
    limits = [bo.Budget("fee", min=6, max=6, **ON_Q), bo.Budget("total", max=15)]
    plan = bo.solve(problem(market=MARKET.replace(bq=0), constraints=limits, **keys))
    assert len(plan.optima) == 1
    assert not any("optim" in warning for warning in plan.warnings)


@pytest.mark.parametrize("keys", [{"horizon": math.inf}, {"horizon": 300}, {"horizon": math.inf, "network": bo.Line()}])
def test_a_share_of_the_sales_has_no_price_once_the_market_is_gone(keys):
    def solved(allowance):
        share = bo.Pointwise("share", lambda v: v.spend["p"] - 20 * v.sales, max=allowance)
        return bo.solve(problem(constraints=[share], **keys))

    plan = solved(0)
    assert plan.constraints["share"].shadow_price == pytest.approx((solved(1e-3).profit - plan.profit) / 1e-3, rel=0.01)
    assert bo.verify(plan).passed
