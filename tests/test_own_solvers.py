"""Exports as whole models: solved by a modeler's own solver, and brought back as plans."""

import shutil

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from support import EXPECTED, case, problem

import bassopt as bo

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
PRICE_OF_30 = 3.1235
needs_ipopt = pytest.mark.skipif(not shutil.which("ipopt"), reason="the ipopt executable isn't installed")


def stock(nlp):
    return ca.nlpsol("stock", "ipopt", nlp.program, QUIET)(**nlp.arguments)


def budgeted():
    nlp = bo.to_casadi(problem())
    nlp.add("total", nlp.integral(nlp.spend["p"] + nlp.spend["q"]) <= 30)
    return nlp


def budgeted_model():
    model = bo.to_pyomo(problem())
    model.total = pyo.Constraint(expr=model.integral(lambda t: model.spend["p", t] + model.spend["q", t]) <= 30)
    return model


def assert_is_the_budgeted_plan(plan):
    assert plan.profit == pytest.approx(EXPECTED["limit-budget"]["profit"], rel=1e-7)
    assert plan.constraints["total"].binding
    assert bo.verify(plan).passed


@pytest.mark.parametrize(
    "name", ["paper-infinite", "paper-log", "paper-per-contact-T40", "limit-budget-millions", "limit-periods"]
)
@pytest.mark.parametrize("language", ["casadi", pytest.param("pyomo", marks=needs_ipopt)])
def test_stock_ipopt_solves_a_reference_case(name, language):
    if language == "casadi":
        plan = bo.from_casadi(nlp := bo.to_casadi(case(name)), stock(nlp))
    else:
        pyo.SolverFactory("ipopt").solve(model := bo.to_pyomo(case(name)))
        plan = bo.from_pyomo(model)
    assert plan.profit == pytest.approx(EXPECTED[name]["profit"], rel=1e-6)
    assert all(result.shadow_price is not None for result in plan.constraints.values())


def test_a_result_brings_its_prices_and_says_where_it_came_from():
    plan = bo.from_casadi(nlp := budgeted(), result := stock(nlp))
    assert_is_the_budgeted_plan(plan)
    assert plan.constraints["total"].shadow_price == pytest.approx(PRICE_OF_30, rel=1e-4)
    assert nlp.value(nlp.profit) == pytest.approx(-float(result["f"]))
    assert (plan.backend, plan.solver.status, plan.solver.iterations) == ("external", "Solved_Elsewhere", 0)


@needs_ipopt
@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_the_executables_duals_are_the_prices_in_either_sense(sense):
    model = budgeted_model()
    if sense == pyo.minimize:
        model.profit.deactivate()
        model.loss = pyo.Objective(expr=-model.profit.expr)
    pyo.SolverFactory("ipopt").solve(model)
    assert_is_the_budgeted_plan(plan := bo.from_pyomo(model))
    assert plan.constraints["total"].shadow_price == pytest.approx(PRICE_OF_30, rel=1e-4)


@needs_ipopt
def test_a_bound_is_priced_from_the_executables_result():
    model = bo.to_pyomo(problem(promotion=bo.Promotion(periods=4)))
    model.spend["q", :].setub(3)
    pyo.SolverFactory("ipopt").solve(model)
    cap = bo.SpendRate("cap", max=3, channels=["q"])
    expected = bo.solve(problem(promotion=bo.Promotion(periods=4), constraints=[cap])).constraints["cap"]
    prices = bo.from_pyomo(model).constraints["bounds of spend[q]"].shadow_price
    assert sum(prices.values()) == pytest.approx(expected.shadow_price, rel=1e-4)


@pytest.mark.parametrize("duals", ["none", "wrong"])
def test_without_duals_that_fit_the_prices_are_null_and_a_note_says_so(duals, tmp_path):
    result = stock(nlp := budgeted())
    plan = bo.from_casadi(nlp, {"x": result["x"]} | ({"lam_g": 2 * result["lam_g"]} if duals == "wrong" else {}))
    assert_is_the_budgeted_plan(plan)
    assert plan.constraints["total"].shadow_price is None
    assert "no duals" in plan.constraints["total"].note
    bo.save(plan, tmp_path / "plan.json")
    assert "unknown" in str(bo.load(tmp_path / "plan.json"))


def test_the_problems_own_limit_verifies_without_duals():
    result = stock(nlp := bo.to_casadi(case("limit-budget")))
    plan = bo.from_casadi(nlp, {"x": result["x"]})
    assert plan.constraints["total"].shadow_price is None
    assert_is_the_budgeted_plan(plan)
    with pytest.raises(bo.InputError, match="no duals"):
        plan.sensitivities()


def test_a_point_that_is_no_solution_is_refused():
    nlp = budgeted()
    with pytest.raises(bo.ConvergenceError, match='doesn\'t meet "total"'):
        bo.from_casadi(nlp, {"x": nlp.arguments["x0"]})
    tighter = nlp.arguments
    tighter["ubg"][-1] = 29.9
    with pytest.raises(bo.ConvergenceError, match="feasible but no optimum"):
        bo.from_casadi(nlp, ca.nlpsol("stock", "ipopt", nlp.program, QUIET)(**tighter))
    result = stock(nlp)
    with pytest.raises(bo.ConvergenceError, match="the model's own equations"):
        bo.from_casadi(nlp, {**result, "x": 0.999 * result["x"]})
    with pytest.raises(bo.ConvergenceError, match="aren't finite"):
        bo.from_casadi(nlp, {**result, "x": np.nan * result["x"]})
    nlp.add("later", nlp.adoption[-1] <= 1)
    with pytest.raises(bo.InputError, match="build the solver again"):
        bo.from_casadi(nlp, result)


def test_a_pyomo_model_that_changed_since_its_solve_is_refused():
    solved = bo.solve(model := budgeted_model())
    assert bo.from_pyomo(model).constraints["total"].shadow_price == solved.constraints["total"].shadow_price
    model.total.deactivate()
    with pytest.raises(bo.ConvergenceError, match="feasible but no optimum"):
        bo.from_pyomo(model)


def test_bonmin_chooses_the_periods_in_which_to_advertise():
    base = problem(promotion=bo.Promotion(periods=3))
    nlp = bo.to_casadi(base)
    on = nlp.variable("on", 3, min=0, max=1, integer=True)
    nlp.add("booked", nlp.period_spend["p"] <= 0.25 + 100 * on)
    nlp.add("slots", ca.sum1(on) <= 1)
    with pytest.raises(bo.InputError, match='"on_0" is an integer'):
        bo.solve(nlp)
    with pytest.raises(bo.ConvergenceError, match='the integer "on_0" is 0'):
        bo.from_casadi(nlp, stock(nlp))
    # Bonmin's feasibility pump would take ten times as long as its whole search.
    options = {"discrete": nlp.discrete, "print_time": False, "bonmin": {"heuristic_feasibility_pump": "no"}}
    plan = bo.from_casadi(nlp, ca.nlpsol("slots", "bonmin", nlp.program, options)(**nlp.arguments))
    first_only = bo.solve(
        base.replace(constraints=[bo.SpendRate("off", max=0.25 * 3 / 20, channels=["p"], during=(20 / 3, 20))])
    )
    assert nlp.value(on) == pytest.approx([1, 0, 0], abs=1e-6)
    assert plan.profit == pytest.approx(first_only.profit, rel=1e-5)


def test_a_pyomo_integer_counts_as_fixed_at_its_value():
    model = bo.to_pyomo(problem())
    model.lots = pyo.Var(within=pyo.NonNegativeIntegers)
    model.total = pyo.Constraint(expr=model.integral(lambda m, t: sum(m.spend[:, t])) <= 10 * model.lots)
    model.lots.fix(3)
    bo.solve(model)
    model.lots.unfix()
    assert_is_the_budgeted_plan(plan := bo.from_pyomo(model))
    assert plan.constraints["total"].shadow_price == pytest.approx(PRICE_OF_30, rel=1e-4)
