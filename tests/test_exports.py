import ast
import math
import re
from functools import cache

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import BACKENDS, MARKET, case, problem

import bassopt as bo

ADS = bo.Budget("ads", max=8, channels=["p"])


def with_budget(way, base, most=8):
    if way == "scenario":
        return base.replace(constraints=[ADS.replace(max=most)])
    if way == "integral":
        return base.replace(constraints=[bo.Integral("ads", lambda v: v.spend["p"], max=most)])
    if way == "casadi":
        nlp = bo.to_casadi(base)
        nlp.add("ads", nlp.integral(nlp.spend["p"]) <= most)
        return nlp
    model = bo.to_pyomo(base)
    model.ads = pyo.Constraint(expr=sum(model.weight[t] * model.spend["p", t] for t in model.t) <= most)
    return model


@cache
def reference():
    plan, above, below = (bo.solve(with_budget("scenario", problem(), most)) for most in (8, 8.01, 7.99))
    return plan, (above.profit - below.profit) / 0.02


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("way", ["scenario", "integral", "casadi", "pyomo"])
def test_one_budget_added_in_four_ways_has_one_profit_and_one_price(way, backend):
    expected, slope = reference()
    plan = bo.solve(with_budget(way, problem()), backend=backend)
    assert plan.profit == pytest.approx(expected.profit, rel=1e-9)
    assert plan.constraints["ads"].binding
    assert plan.constraints["ads"].value == pytest.approx(8, rel=1e-7)
    assert plan.constraints["ads"].shadow_price == pytest.approx(slope, rel=1e-5)
    t = np.linspace(0, 20, 9)
    assert plan.costate(t) == pytest.approx(expected.costate(t), abs=0.05)
    verification = bo.verify(plan)
    assert verification.passed
    assert verification.seeded == (way != "scenario")


@pytest.mark.parametrize(
    ("base", "most"),
    [
        (problem(math.inf, network=bo.Line()), 8),
        (problem(40, promotion=bo.Promotion(cost="per-contact")), 3),
        (problem(market=MARKET.replace(size=1e6), network=bo.Complete(4), promotion=bo.Promotion(response="log")), 8e6),
    ],
    ids=["endless line", "per-contact", "millions, log"],
)
def test_an_export_agrees_with_the_built_in_budget_on_other_models(base, most):
    expected, plan = (bo.solve(with_budget(way, base, most)) for way in ("scenario", "casadi"))
    assert plan.profit == pytest.approx(expected.profit, rel=1e-6)
    assert plan.constraints["ads"].shadow_price == pytest.approx(expected.constraints["ads"].shadow_price, rel=1e-3)


def test_a_budget_added_to_an_export_can_change_which_optimum_is_best():
    base = case("core-big-push")
    nlp = bo.to_casadi(base)
    nlp.add("total", nlp.integral(nlp.spend["p"] + nlp.spend["q"]) <= 200)
    expected = bo.solve(base.replace(constraints=[bo.Budget("total", max=200)]))
    assert bo.solve(nlp).profit == pytest.approx(expected.profit, rel=1e-6)


def test_a_point_condition_matches_the_built_in_target():
    nlp = bo.to_casadi(problem(), breaks=[3])
    nlp.add("half-by-3", nlp.adoption[nlp.at(3)] >= 0.5)
    plan, expected = bo.solve(nlp), bo.solve(case("limit-target"))
    assert plan.profit == pytest.approx(expected.profit, rel=1e-6)
    assert plan.constraints["half-by-3"].shadow_price == pytest.approx(-514.2087848, rel=1e-4)
    with pytest.raises(bo.InputError, match=r"breaks=\[3.3\]"):
        nlp.at(3.3)


def test_a_limit_broken_between_points_fails_verification_and_suggests_breaks():
    nlp = bo.to_casadi(problem())
    nlp.add("cash", nlp.spend["p"] + nlp.spend["q"] <= 4)
    plan = bo.solve(nlp)
    assert sum(plan.constraints["cash"].shadow_price.values()) == pytest.approx(2.121275369, rel=1e-2)
    verification = bo.verify(plan)
    assert not verification.passed
    assert "breaks" in str(verification)

    corners = ast.literal_eval(re.search(r"breaks=(\[.*?\])", plan.warnings[-1])[1])
    nlp = bo.to_casadi(problem(), breaks=corners)
    nlp.add("cash", nlp.spend["p"] + nlp.spend["q"] <= 4)
    assert bo.verify(bo.solve(nlp)).passed


def test_an_added_variable_and_a_changed_objective():
    nlp = bo.to_casadi(problem(promotion=bo.Promotion(periods=4)))
    peak = nlp.variable("peak", min=0)
    nlp.add("under", nlp.period_spend["p"] <= peak)
    nlp.maximize(nlp.profit - 0.5 * peak)
    plan = bo.solve(nlp)
    assert nlp.value(peak) == pytest.approx(plan.table()["p"].max(), rel=1e-6)
    # One more unit of room in every period saves one unit of the peak.
    assert sum(plan.constraints["under"].shadow_price.values()) == pytest.approx(0.5, rel=1e-6)
    assert "objective was changed" in str(bo.verify(plan))


def ramp(most, sense=pyo.maximize):
    model = bo.to_pyomo(problem(promotion=bo.Promotion(periods=4))).clone()
    amount = model.period_spend
    model.ramp = pyo.Constraint([1, 2, 3], rule=lambda m, k: (-most[k], amount["p", k] - amount["p", k - 1], most[k]))
    if sense == pyo.minimize:
        model.profit.deactivate()
        model.loss = pyo.Objective(expr=-model.profit.expr, sense=pyo.minimize)
    return model


def test_each_index_has_a_price_and_the_duals_are_loaded():
    limits = {1: 3, 2: 3, 3: 3}
    plan = bo.solve(model := ramp(limits))
    wider, narrower = (bo.solve(ramp({**limits, 1: most})).profit for most in (3.01, 2.99))
    # The binding bound is the lower one, -most.
    price = plan.constraints["ramp"].shadow_price[1]
    assert price == pytest.approx(-(wider - narrower) / 0.02, rel=1e-4)
    assert model.dual[model.ramp[1]] == price
    assert pyo.value(model.profit) == pytest.approx(plan.profit, rel=1e-8)
    assert pyo.value(model.period_spend["p", 0]) == pytest.approx(plan.table()["p"][0], rel=1e-7)
    assert bo.verify(plan).passed

    minimized = bo.solve(flipped := ramp(limits, pyo.minimize))
    assert minimized.constraints["ramp"].shadow_price[1] == pytest.approx(price, rel=1e-6)
    assert flipped.dual[flipped.ramp[1]] == pytest.approx(-price, rel=1e-6)


def test_fixed_spend_is_a_budget_of_nothing():
    model = bo.to_pyomo(problem(), breaks=[5])
    for t in model.t:
        if t <= 5:
            model.spend["q", t].fix(0)
    expected = bo.solve(problem(constraints=[bo.Budget("wait", max=0, channels=["q"], during=(0, 5))]))
    plan = bo.solve(model)
    assert plan.profit == pytest.approx(expected.profit, rel=1e-6)
    assert bo.verify(plan).passed


def test_the_problems_own_limits_are_exported_and_can_be_switched_off():
    mix = bo.Pointwise("t", lambda v: v.spend["q"] - 2 * v.spend["p"] * ca.exp(0.1 * v.t), max=0)
    base = problem(constraints=[mix, bo.Budget("total", max=30)])
    model, expected = bo.to_pyomo(base), bo.solve(base)
    plan = bo.solve(model)
    assert plan.profit == pytest.approx(expected.profit, rel=1e-7)
    for name in ("t", "total"):
        assert plan.constraints[name].shadow_price == pytest.approx(expected.constraints[name].shadow_price, rel=1e-3)
    model.limit_t.deactivate()
    plan = bo.solve(model)
    assert plan.profit == pytest.approx(769.0462709, rel=1e-7)
    assert list(plan.constraints) == ["total"]


def test_the_pyomo_model_stands_alone(tmp_path):
    """Written as an .nl file, which is what Pyomo hands to a solver, and solved without bassopt."""
    with_budget("pyomo", problem()).write(str(tmp_path / "model.nl"))
    nl = ca.NlpBuilder()
    nl.import_nl(str(tmp_path / "model.nl"))
    options = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("alone", "ipopt", nl, options)
    result = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    assert -float(result["f"]) == pytest.approx(reference()[0].profit, rel=1e-6)


def test_conflicting_additions_are_named():
    nlp = bo.to_casadi(problem())
    nlp.add("thrift", nlp.integral(nlp.spend["p"] + nlp.spend["q"]) <= 1)
    nlp.add("all", nlp.adoption[-1] >= 0.99)
    nlp.add("harmless", nlp.adoption[3] <= 0.99)
    with pytest.raises(bo.InfeasibleError, match='"thrift", "all"\\.'):
        bo.solve(nlp)


@pytest.mark.parametrize(
    "constraints", [[bo.Adoption("out", at=0, min=0.5)], [bo.Budget("ban", max=0), bo.Budget("out", min=5)]]
)
def test_a_limit_that_no_effort_can_move_is_still_held_to(constraints):
    with pytest.raises(bo.InfeasibleError, match='"out"'):
        bo.solve(bo.to_casadi(problem(constraints=constraints)))


def test_a_constraint_in_a_block_leaves_a_limit_of_the_same_name_standing():
    model = bo.to_pyomo(problem(constraints=[ADS]))
    model.later = pyo.Block()
    model.later.ads = pyo.Constraint(expr=model.adoption[20] <= 0.999)
    constraints = bo.solve(model).constraints
    assert constraints["ads"].value == pytest.approx(8)
    assert not constraints["later.ads"].binding


def test_a_ban_keeps_its_name_though_it_has_no_component():
    model = bo.to_pyomo(problem(constraints=[bo.Budget("ban", max=0, during=(0, 2))]))
    model.ban = pyo.Constraint(expr=model.adoption[20] <= 0.8)
    with pytest.raises(bo.InputError, match='two constraints are named "ban"'):
        bo.solve(model)


def test_an_integral_over_a_window_has_its_length():
    nlp = bo.to_casadi(problem(), breaks=[3, 7])
    lengths = [float(nlp.integral(1, during)) for during in ((0, 3), (3, 7), (7, 20), (7, math.inf))]
    assert lengths == pytest.approx([3, 4, 13, 13])


def test_a_rule_that_is_no_plain_constraint_is_refused():
    model = bo.to_pyomo(problem())
    model.either = Disjunction(expr=[[model.adoption[20] <= 0.5], [model.adoption[20] >= 0.99]])
    with pytest.raises(bo.InputError, match='"either" is a Disjunction'):
        bo.solve(model)


def test_what_an_export_cannot_take_is_refused_by_name():
    model = bo.to_pyomo(problem())
    model.trucks = pyo.Var(within=pyo.Integers)
    model.fleet = pyo.Constraint(expr=model.trucks <= model.adoption[20])
    with pytest.raises(bo.InputError, match='"trucks" is an integer'):
        bo.solve(model)
    model.fleet.deactivate()
    model.dynamics["f", 20].deactivate()
    with pytest.raises(bo.InputError, match=r"model\.dynamics was changed"):
        bo.solve(model)
    with pytest.raises(bo.InputError, match="at most 120 states"):
        bo.to_casadi(problem(network=bo.Complete(500)))
    nlp = bo.to_casadi(problem())
    with pytest.raises(bo.InputError, match='"oops" should compare'):
        nlp.add("oops", nlp.profit)
    with pytest.raises(AttributeError):
        nlp.objectve = nlp.profit
