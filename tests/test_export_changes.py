"""What a modeler may do to an export: fix, bound, ban and integrate. Each has the value of its built-in twin."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import MARKET, problem

import bassopt as bo
from bassopt.cli import main

QUARTERLY = problem(promotion=bo.Promotion(periods=4))
CAPS = {"p": 100, "q": 3}
FIRST_QUARTER = bo.SpendRate("first", min=1, max=1, channels=["p"], during=(0, 5))


def first_quarter_fixed():
    model = bo.to_pyomo(QUARTERLY)
    for t in model.t:
        if t <= 5:
            model.spend["p", t].fix(1.0)
    return model


def test_spend_fixed_at_every_node_of_a_period_is_one_equality():
    plan = bo.solve(first_quarter_fixed())
    assert plan.profit == pytest.approx(811.175, abs=5e-4)
    assert plan.profit == pytest.approx(bo.solve(QUARTERLY.replace(constraints=[FIRST_QUARTER])).profit, rel=1e-8)
    assert bo.verify(plan).passed


def test_fixed_values_that_contradict_each_other_are_refused():
    model = first_quarter_fixed()
    model.spend["p", model.t.first()].fix(2.0)
    with pytest.raises(bo.InfeasibleError, match="fixed values"):
        bo.solve(model)


def test_equal_spend_in_each_period():
    even = bo.Pointwise("even", lambda v: v.spend["p"] - v.spend["q"], min=0, max=0)
    stated = bo.solve(QUARTERLY.replace(constraints=[even]))
    nlp = bo.to_casadi(QUARTERLY)
    nlp.add("even", nlp.spend["p"] - nlp.spend["q"] == 0)
    arguments = nlp.arguments
    assert (arguments["lbg"] == arguments["ubg"]).sum() <= len(arguments["x0"])
    added = bo.solve(nlp)
    for plan in (stated, added):
        assert plan.profit == pytest.approx(796.211, abs=5e-4)
        assert bo.verify(plan).passed
    price = sum(added.constraints["even"].shadow_price.values())
    assert price == pytest.approx(stated.constraints["even"].shadow_price, rel=1e-5)


def test_an_integral_is_exact_for_a_polynomial_over_any_window():
    nlp, model = bo.to_casadi(problem()), bo.to_pyomo(problem()).clone()
    for start, end in [(0, nlp.t[0]), (nlp.t[1], nlp.t[3]), (0.123, 7.7), (3, 3)]:
        assert float(nlp.integral(1, during=(start, end))) == pytest.approx(end - start)
        assert float(nlp.integral(nlp.t**4, during=(start, end))) == pytest.approx((end**5 - start**5) / 5)
        assert model.integral(lambda t: t**4, during=(start, end)) == pytest.approx((end**5 - start**5) / 5)
    assert nlp.t**5 / 5 == pytest.approx([float(entry) for entry in nlp.cumulative(nlp.t**4).elements()])
    assert model.cumulative(2)[model.at(20)] == pytest.approx(40)
    with pytest.raises(bo.InputError, match="the earlier first"):
        nlp.integral(1, during=(5, 2))
    with pytest.raises(bo.InputError, match="one entry for each of model"):
        model.integral(model.spend)


def test_a_budget_that_ends_inside_an_interval_fails_verification_and_names_the_break():
    def solved(breaks):
        nlp = bo.to_casadi(problem(), breaks=breaks)
        nlp.add("early", nlp.integral(nlp.spend["p"], during=(0, 2.3)) <= 3)
        return bo.solve(nlp)

    plan = solved([])
    assert "breaks=[2.3]" in plan.warnings[-1]
    assert not bo.verify(plan).passed
    expected = bo.solve(problem(constraints=[bo.Budget("early", max=3, channels=["p"], during=(0, 2.3))]))
    assert (plan := solved([2.3])).profit == pytest.approx(expected.profit, rel=1e-7)
    assert bo.verify(plan).passed


def test_cumulative_sales_are_adoption_in_both_languages():
    nlp, model = bo.to_casadi(problem()), bo.to_pyomo(problem())
    bo.solve(nlp)
    assert nlp.value(nlp.cumulative(nlp.sales)) == pytest.approx(nlp.value(nlp.adoption), abs=1e-9)
    spent = model.cumulative(model.spend["p", :])
    model.ads = pyo.Constraint(model.t, rule=lambda m, t: spent[t] <= 8)
    expected = bo.solve(problem(constraints=[bo.Budget("ads", max=8, channels=["p"])]))
    assert bo.solve(model).profit == pytest.approx(expected.profit, rel=1e-7)
    assert pyo.value(model.cumulative(model.sales)[20]) == pytest.approx(model.adoption[20].value)


def capacity_gap(days):
    rates = {key: getattr(MARKET, key) / days for key in ("p0", "q0", "discount")}
    market = MARKET.replace(**rates, bp=MARKET.bp / math.sqrt(days), bq=MARKET.bq / math.sqrt(days))
    nlp = bo.to_casadi(problem(20 * days, market=market))
    capacity = nlp.variable("capacity")
    nlp.add("under", nlp.sales <= capacity)
    nlp.add("built", capacity <= 0.06 / days)
    plan = bo.solve(nlp)
    excess = plan.sales(np.linspace(0, 20 * days, 4001)).max() / nlp.value(capacity) - 1
    return next(check for check in bo.verify(plan).checks if check.name == 'constraint "under"'), excess


def test_a_breach_between_nodes_does_not_depend_on_units():
    (months, _), (days, excess) = capacity_gap(1), capacity_gap(30)
    assert days.gap == pytest.approx(months.gap, rel=1e-2)
    assert excess / 3 < days.gap < 3 * excess
    assert not days.passed


def test_a_bound_is_a_constraint_like_any_other():
    bounded, constrained = bo.to_pyomo(problem()), bo.to_pyomo(problem())
    bounded.spend["q", :].setub(3)
    constrained.cap = pyo.Constraint(constrained.channels, constrained.t, rule=lambda m, c, t: m.spend[c, t] <= CAPS[c])
    expected = bo.solve(problem(constraints=[bo.SpendRate("cap", max=3, channels=["q"])])).constraints["cap"]
    for model, name in ((bounded, "bounds of spend[q]"), (constrained, "cap")):
        plan = bo.solve(model)
        price = sum(plan.constraints[name].shadow_price.values())
        assert price == pytest.approx(expected.shadow_price, rel=1e-2)
        assert f'constraint "{name}"' in [check.name for check in bo.verify(plan).checks if not check.passed]
        assert "breaks=[" in plan.warnings[-1]
        # One line for all its rows, and one for its times.
        lines = [line for line in str(plan).splitlines() if name in line]
        assert len(lines) == 2
        assert f"{price:.4g}" in lines[0]
        assert "binds from t = " in lines[1]


def test_the_bound_of_an_added_variable_has_its_price():
    nlp = bo.to_casadi(problem())
    nlp.add("total", nlp.integral(nlp.spend["p"] + nlp.spend["q"]) <= nlp.variable("money", max=30))
    assert bo.solve(nlp).constraints["bounds of money"].shadow_price == pytest.approx(3.1235, rel=1e-4)


@pytest.mark.parametrize("promotion", [bo.Promotion(), bo.Promotion(response="log", periods=4)], ids=["root", "log"])
def test_a_budget_of_nothing_has_the_price_of_a_ban(promotion):
    base = problem(promotion=promotion)
    nlp = bo.to_casadi(base)
    nlp.add("ban", nlp.integral(nlp.spend["p"]) <= 0)
    plan, expected = bo.solve(nlp), bo.solve(base.replace(constraints=[bo.Budget("ban", max=0, channels=["p"])]))
    assert plan.profit == pytest.approx(expected.profit, rel=1e-7)
    price = expected.constraints["ban"].shadow_price
    assert (price is None) == (promotion.response == "sqrt")
    assert plan.constraints["ban"].shadow_price == (price and pytest.approx(price, rel=1e-4))


@pytest.mark.parametrize("horizon", [math.inf, 300])
def test_a_limit_that_fades_with_the_market_has_its_price(horizon):
    share = bo.Pointwise("share", lambda v: v.spend["p"] + v.spend["q"] - 50 * v.sales, max=0)
    plan, eased = (bo.solve(problem(horizon, constraints=[share.replace(max=most)])) for most in (0, 1e-4))
    assert plan.constraints["share"].shadow_price == pytest.approx(4.406, abs=5e-4)
    assert (eased.profit - plan.profit) / 1e-4 == pytest.approx(4.406, abs=2e-3)
    assert bo.verify(plan).passed


def test_a_rule_on_spend_has_no_price_once_nothing_can_be_spent():
    mix = bo.Pointwise("mix", lambda v: v.spend["q"] - 2 * v.spend["p"], max=0)
    assert bo.verify(bo.solve(problem(math.inf, constraints=[mix]))).passed
    short = problem(promotion=bo.Promotion(until=10))
    plans = (bo.solve(short.replace(constraints=[mix.replace(during=during)])) for during in (None, (0, 10)))
    throughout, in_campaign = (plan.constraints["mix"].shadow_price for plan in plans)
    assert throughout == pytest.approx(in_campaign, rel=1e-4)
    nlp = bo.to_casadi(short)
    nlp.add("mix", nlp.spend["q"] - 2 * nlp.spend["p"] <= 0)
    assert sum(bo.solve(nlp).constraints["mix"].shadow_price.values()) == pytest.approx(in_campaign, rel=1e-2)


def test_an_added_limit_that_fades_with_the_market_has_its_price():
    nlp = bo.to_casadi(problem(math.inf))
    nlp.add("share", nlp.spend["p"] + nlp.spend["q"] <= 50 * nlp.sales)
    assert sum(bo.solve(nlp).constraints["share"].shadow_price.values()) == pytest.approx(4.406, rel=1e-2)


def test_an_unbounded_model_says_so():
    nlp = bo.to_casadi(QUARTERLY)
    nlp.maximize(nlp.profit + nlp.variable("gift"))
    with pytest.raises(bo.ConvergenceError, match="the model is unbounded"):
        bo.solve(nlp)


def test_a_symbol_from_another_export_is_refused():
    nlp, other = bo.to_casadi(problem()), bo.to_casadi(problem())
    with pytest.raises(bo.InputError, match=r'"ads" uses .* of another export'):
        nlp.add("ads", nlp.integral(other.spend["p"]) <= 8)
    nlp.objective = nlp.profit - other.variable("z")
    with pytest.raises(bo.InputError, match="another export"):
        bo.solve(nlp)
    model = bo.to_pyomo(problem())
    twin = model.clone()
    model.cap = pyo.Constraint(expr=twin.adoption[20] <= 0.5)
    with pytest.raises(bo.InputError, match="another export"):
        bo.solve(model)


def test_a_constraint_on_fixed_variables_alone_has_no_price_but_must_hold():
    model = first_quarter_fixed()
    model.z = pyo.Var()
    model.z.fix(2)
    model.on_z = pyo.Constraint(expr=model.z == 2)
    model.on_spend = pyo.Constraint(expr=model.spend["p", 5] <= 1)
    constraints = bo.solve(model).constraints
    assert [constraints[name].shadow_price for name in ("on_z", "on_spend")] == [0, 0]
    model.z.fix(3)
    with pytest.raises(bo.InfeasibleError, match='"on_z"'):
        bo.solve(model)


def test_a_reference_does_not_split_a_price():
    model = bo.to_pyomo(problem())
    model.total = pyo.Constraint(expr=model.integral(lambda t: sum(model.spend[:, t])) <= 30)
    model.alias, model.equations = pyo.Reference(model.total), pyo.Reference(model.dynamics)
    constraints = bo.solve(model).constraints
    assert {name: result.shadow_price for name, result in constraints.items()} == {"total": pytest.approx(3.1235, 1e-4)}


def test_crossed_bounds_are_refused_by_name():
    with pytest.raises(bo.InputError, match='"z" has the bounds 2 and 1'):
        bo.to_casadi(problem()).variable("z", min=2, max=1)
    model = bo.to_pyomo(problem())
    model.most = pyo.Param(initialize=0.1, mutable=True)
    model.band = pyo.Constraint(expr=(0.5, model.adoption[20], model.most))
    with pytest.raises(bo.InputError, match=r'"band" has the bounds 0\.5 and 0\.1'):
        bo.solve(model)
    model.band.deactivate()
    model.sales[20].bounds = (2, 1)
    with pytest.raises(bo.InputError, match=r'"sales\[20.0\]" has the bounds 2 and 1'):
        bo.solve(model)


def test_verification_claims_no_search_that_did_not_run():
    nlp = bo.to_casadi(problem())
    nlp.maximize(nlp.profit + 100 * nlp.adoption[-1])
    verification = bo.verify(bo.solve(nlp))
    assert (verification.passed, verification.method) == (True, "replay")
    assert "search by" not in str(verification)


@pytest.mark.usefixtures("unrendered")
def test_a_plan_with_an_added_constraint_is_never_solved_without_it(tmp_path, capsys):
    nlp = bo.to_casadi(problem())
    nlp.add("ads", nlp.integral(nlp.spend["p"]) <= 8)
    bo.save(bo.solve(nlp), file := tmp_path / "plan.json")
    plan = bo.load(file)
    for verb in (bo.solve, bo.compare, lambda plan: bo.sweep(plan, {"horizon": [10]})):
        with pytest.raises(bo.InputError, match='constraint "ads"'):
            verb(plan)
    for verb, *options in (["solve"], ["compare"], ["sweep", "--vary", "horizon=10"], ["evaluate", "--flat", "9"]):
        assert main([verb, str(file), *options]) == 2
        assert 'constraint "ads"' in capsys.readouterr().err

    comparison = bo.compare({"capped": plan, "free": problem()})
    capped, free = comparison.rows
    assert (comparison.plans["capped"], capped["verified"], free["elsewhere"]["capped"]) == (plan, True, None)
    assert capped["elsewhere"]["free"]["loss"] == pytest.approx(free["profit"] - plan.profit, rel=1e-6)
    assert 'constraint "ads"' in comparison.warnings[0]
    bo.report(plan, tmp_path / "report")
    assert "bassopt solve" not in (tmp_path / "report" / "report.html").read_text()
