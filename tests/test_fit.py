"""Estimates, their errors, and what is said where the sales can't tell."""

import json
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import bassopt as bo
from bassopt.fitting.curves import bass_shares

# US room air conditioners, 1949 to 1961, in thousands (Mahajan, Mason and Srinivasan 1986).
SOLD = np.array([96, 195, 238, 380, 1045, 1230, 1267, 1828, 1586, 1673, 1800, 1580, 1500])
TRUTH = {"p0": 0.01, "q0": 0.15, "size": 1e4, "bp": 0.01, "bq": 0.1}
SPEND = dict(zip("pq", 1e4 * np.random.default_rng(0).random((2, 30)) ** 2, strict=True))


def textbook(p, q, size, periods):
    fading = np.exp(-(p + q) * np.arange(periods + 1))
    return size * np.diff((1 - fading) / (1 + q / p * fading))


def promoted(spend=SPEND, effort=np.sqrt):
    on_p, on_q = (effort(spend.get(channel, np.zeros(30)) / TRUTH["size"]) for channel in "pq")
    return TRUTH["size"] * bass_shares(TRUTH["p0"] + TRUTH["bp"] * on_p, TRUTH["q0"] + TRUTH["bq"] * on_q)


def estimates(fit, names=("p0", "q0", "size")):
    return [getattr(fit, name) for name in names]


def says(fit, words):
    return any(words in warning for warning in fit.warnings)


def test_the_closed_form_follows_the_bass_equation_under_changing_rates():
    p, q = np.random.default_rng(1).uniform(0, [[0.05], [0.8]], (2, 12))
    adoption = [0.0]
    for rates in zip(p, q, strict=True):
        step = solve_ivp(
            lambda t, f, p, q: (p + q * f) * (1 - f), (0, 1), adoption[-1:], args=rates, rtol=1e-11, atol=1e-14
        )
        adoption.append(step.y[0, -1])
    assert bass_shares(p, q) == pytest.approx(np.diff(adoption), rel=1e-8)


def test_air_conditioners_agree_with_scipy():
    reference = least_squares(lambda x: textbook(*x, 13) - SOLD, [0.01, 0.4, 2e4], x_scale="jac", xtol=1e-14)
    fit = bo.fit(SOLD)
    assert estimates(fit) == pytest.approx(reference.x, rel=1e-5)
    assert estimates(fit) == pytest.approx([0.009442, 0.3748, 18713], rel=2e-4)
    assert (fit.bp, fit.bq, fit.warnings) == (None, None, ())


@pytest.mark.parametrize(("p", "q", "periods"), [(1e-5, 0.9, 20), (0.3, 0.05, 8), (2e-4, 0.02, 400), (0.03, 2.5, 5)])
def test_no_starting_values_are_needed(p, q, periods):
    assert estimates(bo.fit(textbook(p, q, 500, periods))) == pytest.approx([p, q, 500], rel=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_unit_of_the_sales_only_scales_the_size(unit):
    plain, scaled = bo.fit(SOLD), bo.fit(SOLD * unit)
    assert estimates(scaled) == pytest.approx([plain.p0, plain.q0, plain.size * unit], rel=1e-6)
    assert scaled.standard_errors["q0"] == pytest.approx(plain.standard_errors["q0"], rel=1e-4)


@pytest.mark.parametrize("fixed", [("size",), ("p0",), ("q0", "size"), ("p0", "q0", "size")])
def test_any_parameter_can_be_fixed(fixed):
    truth = {"p0": 0.01, "q0": 0.4, "size": 900.0}
    fit = bo.fit(textbook(*truth.values(), 6), **{name: truth[name] for name in fixed})
    assert estimates(fit) == pytest.approx(list(truth.values()), rel=1e-6)
    assert all(fit.standard_errors[name] == 0 for name in fixed)
    assert bo.fit(SOLD, size=30000).size == 30000


@pytest.mark.parametrize(
    ("keys", "effort"), [({}, np.sqrt), ({"response": "log"}, np.log1p), ({"response": "root", "k": 3}, np.cbrt)]
)
def test_spend_gives_the_response(keys, effort):
    fit = bo.fit(promoted(effort=effort), spend=SPEND, **keys)
    assert estimates(fit, TRUTH) == pytest.approx(list(TRUTH.values()), rel=1e-5)


def test_steady_spend_tells_no_response_unless_a_lift_does():
    steady = {"p": np.full(30, 2500.0)}
    fit = bo.fit(promoted(steady), spend=steady)
    assert fit.bp is None
    assert fit.p0 == pytest.approx(0.015)
    assert says(fit, "varied too little")
    lifted = bo.fit(promoted(steady), spend=steady, lift={"p": (2500, 0.5)})
    assert (lifted.p0, lifted.bp) == pytest.approx((0.01, 0.01))


def test_a_lift_is_met_by_the_response_that_it_gives():
    fit = bo.fit(SOLD, lift={"p": (500, 0.2), "q": (800, 0.05)}, response="log")
    assert fit.bp * math.log1p(500 / fit.size) == pytest.approx(0.2 * fit.p0)
    assert fit.bq * math.log1p(800 / fit.size) == pytest.approx(0.05 * fit.q0)


@pytest.mark.parametrize(("noise", "with_spend"), [("constant", False), ("proportional", True)])
def test_intervals_cover_nine_times_in_ten(noise, with_spend):
    truth = TRUTH if with_spend else {"p0": 0.01, "q0": 0.38, "size": 1e4}
    expected = promoted() if with_spend else textbook(*truth.values(), 13)
    spread = 0.1 * expected if noise == "proportional" else 0.25 * expected.min()
    covered = []
    for errors in np.random.default_rng(2).standard_normal((600, len(expected))):
        fit = bo.fit(np.abs(expected + spread * errors), spend=SPEND if with_spend else None)
        covered.append([fit.intervals[name][0] <= value <= fit.intervals[name][1] for name, value in truth.items()])
    assert np.mean(covered, axis=0) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("periods", [4, 5, 6, 7, 8])
def test_size_is_not_identified_before_the_peak(periods):
    assert says(bo.fit(SOLD[:periods]), "Market size is not identified; give it")
    assert not says(bo.fit(SOLD[:periods], size=18713), "size")


def test_a_size_that_runs_off_is_no_number():
    fit = bo.fit(SOLD[:5], lift={"p": (500, 0.2)})
    assert math.isnan(fit.size)
    assert json.loads(json.dumps(fit.as_dict(), allow_nan=False))["size"] is None
    with pytest.raises(bo.InputError, match="size is not identified"):
        fit.problem(margin=1, discount=0, horizon=5)


@pytest.mark.parametrize("sales", [[1000, 520, 330, 240, 190, 160, 140, 120], 100 * 0.7 ** np.arange(9)])
def test_sales_that_peak_at_launch_have_no_word_of_mouth(sales):
    fit = bo.fit(sales)
    assert fit.q0 == 0
    assert says(fit, "peak at launch")


def test_size_is_held_at_the_sales_so_far():
    sales = [2, 2, 3, 5, 11, 30, 33, 10, 6, 4]
    fit = bo.fit(sales, bp=0.01)
    assert fit.size == sum(sales)
    assert says(fit, "held at that total")
    assert 0.9 < fit.problem(margin=1, discount=0, horizon=5).market.adopted < 1


def test_a_running_total_is_never_fitted_in_silence():
    with pytest.raises(bo.InputError, match="running total"):
        bo.fit(SOLD.cumsum())
    assert says(bo.fit(SOLD.cumsum()[:7]), "running total")
    assert estimates(bo.fit(SOLD.cumsum(), cumulative=True)) == estimates(bo.fit(SOLD))
    assert estimates(bo.fit(textbook(0.01, 0.3, 900, 11))) == pytest.approx([0.01, 0.3, 900], rel=1e-5)


def test_a_poor_or_drifting_fit_is_flagged():
    t = np.arange(60)
    assert says(bo.fit(textbook(0.005, 0.1, 1e4, 60) * (1 + 0.2 * np.sin(t / 2))), "standard errors are too small")
    assert says(bo.fit(100 + 50 * (-1) ** t), "explains only")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sales": SOLD[:3]}, "too few rows: there are 3"),
        ({"sales": np.ones((13, 2))}, "one number a period"),
        ({"sales": [5, 9, math.nan, 7]}, "too few rows: there are 3"),
        ({"size": 100}, "14418 were sold already"),
        ({"q0": -1}, "q0 is -1"),
        ({"p0": 0}, "nobody ever buys"),
        ({"lift": {"x": (1, 1)}}, 'unknown channel "x"'),
        ({"lift": {"p": (0, 0.2)}}, "both above 0"),
        ({"lift": {"p": (5, 0.2)}, "bp": 1}, "Give one of them"),
        ({"spend": {"p": [1, 2]}}, "2 amounts, for 13 rows"),
        ({"network": "line"}, "such as bo.Line"),
        ({"response": "cubic"}, "response"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(bo.InputError, match=message):
        bo.fit(**{"sales": SOLD, **keys})


def test_a_fit_shows_itself_and_keeps_text_as_text():
    fit = bo.fit({"year": range(1949, 1962), "<b>$x^$": SOLD})
    assert "18,713" in str(pickle.loads(pickle.dumps(fit)))
    assert "<b>" not in fit._repr_html_()
    ax = fit.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [line.get_ydata().tolist() for line in ax.lines] == [SOLD.tolist(), fit.fitted.tolist()]
