"""Sales at uneven times, with gaps, part periods, forecasts and other columns, fitted to a curve that is known."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bassopt as bo
from bassopt.cli import main

TRUTH = [0.03, 0.5, 5000]
YEARS = list(range(2001, 2013))
OTHER = np.random.default_rng(0).integers(100, 600, 12).tolist()


def total(t):
    p, q, size = TRUTH
    fading = np.exp(-(p + q) * np.asarray(t, dtype=float))
    return size * (1 - fading) / (1 + q / p * fading)


def between(*edges):
    return np.diff(total(edges)).tolist()


SOLD, TOTALS = between(*range(13)), total(range(1, 13)).tolist()


@pytest.fixture
def fit(tmp_path):
    def fit(header, *columns, **keys):
        lines = [header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]
        (tmp_path / "sales.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return bo.fit(tmp_path / "sales.csv", **keys)

    return fit


def dates(frequency, form, start="2001-01-01"):
    return [day.strftime(form) for day in pd.date_range(start, periods=12, freq=frequency)]


def assert_true(found, unit, launch=None, rel=1e-4):
    assert [found.p0, found.q0, found.size] == pytest.approx(TRUTH, rel=rel)
    assert (found.as_dict()["time_unit"], found.as_dict()["launch"]) == (unit, launch)


def says(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("name", "labels", "unit", "launch"),
    [
        ("month", [f"{month:02}" for month in range(1, 13)], "month", None),
        ("week", [f"{week:03}" for week in range(1, 13)], "week", None),
        ("year", [f"{year:02}" for year in range(1, 13)], "year", "2001-01-01"),
        ("yearweek", dates("7D", "%G%V", "2015-11-16"), "week", "2015-11-16"),
        ("week", dates("7D", "%G-%V", "2018-01-01"), "week", "2018-01-01"),
        ("period", dates("7D", "%G%V", "2018-01-01"), "month", "2018-01-01"),
        ("quarter", [f"{2001 + i // 4}.{i % 4 + 1}" for i in range(12)], "quarter", "2001-01-01"),
        ("date", dates("QE", "%b-%y"), "quarter", "2001-01-01"),
    ],
)
def test_the_header_says_what_a_number_counts(fit, name, labels, unit, launch):
    assert_true(fit(f"{name},sales", labels, SOLD), unit, launch)


def test_a_count_past_a_hundred_is_no_year(fit):
    found = fit("week,sales", range(1, 121), between(*np.arange(121) / 10))
    assert [10 * found.p0, 10 * found.q0, found.size] == pytest.approx(TRUTH, rel=1e-4)


@pytest.mark.parametrize("form", ["%b-%y", "%Y-%m", "%Y-%m-%d", "%Y-12-01", "Q4 %Y"])
def test_totals_at_each_years_end_start_from_january(fit, form):
    assert_true(fit("date,cumulative sales", dates("YE", form), TOTALS), "year", "2001-01-01")


@pytest.mark.parametrize("missing", [[1], [10], [3, 4, 8]])
@pytest.mark.parametrize(("labels", "unit"), [(YEARS, "year"), (dates("ME", "%d/%m/%Y"), "month")])
def test_missing_periods_are_unknown_and_named(fit, labels, unit, missing):
    for name, figures in (("sales", SOLD), ("cumulative sales", TOTALS)):
        found = fit(f"period,{name}", np.delete(labels, missing), np.delete(figures, missing))
        assert_true(found, unit, "2001-01-01")
        assert says(found, f"after line {missing[0] + 1}")


@pytest.mark.parametrize("blank", ["", "n/a"])
def test_a_blank_between_sales_is_unknown_and_still_counts_as_adopted(fit, blank):
    found = fit("year,sales", YEARS, [*SOLD[:4], blank, *SOLD[5:]], lift={"p": (10, 0.1)})
    assert_true(found, "year", "2001-01-01")
    assert says(found, "missing (on line 6)")
    assert found.starts.tolist() == [0, 1, 2, 3, *range(5, 12)]
    problem = found.problem(margin=1, discount=0.1, horizon=5)
    assert (problem.market.adopted, str(problem.start)) == (pytest.approx(TOTALS[-1] / 5000, rel=1e-4), "2013-01-01")


MONTHS = np.array([7, 15, 19, 31, 40, 58, 66, 90, 121])
MILESTONES = [f"{2001 + (month - 1) // 12}-{(month - 1) % 12 + 1:02}" for month in MONTHS]


def test_milestones_give_the_launch_or_take_it(fit):
    table = ("date,cumulative sales", MILESTONES, total(MONTHS / 12))
    fitted, given = fit(*table, time_unit="year"), fit(*table, time_unit="year", launch=datetime.date(2001, 1, 1))
    for found in (fitted, given):
        assert_true(found, "year", "2001-01-01")
        assert found.ends == pytest.approx(MONTHS / 12, abs=1e-4)
    assert says(fitted, "the launch was fitted too, as 2001-01-01") and not given.warnings
    with pytest.raises(bo.InputError, match="there were sales by 2001-08-01"):
        fit(*table, launch="2002")


def test_uneven_times_need_a_running_total_or_both_ends(fit):
    edges = np.append(0, MONTHS) / 12
    assert_true(fit("years since launch,cumulative", edges[1:], total(edges[1:])), "year")
    assert_true(fit("start,end,sales", edges[:-1], edges[1:], between(*edges)), None)
    firsts, lasts = [2001, 2003, 2004, 2007, 2008], [2002, 2003, 2006, 2007, 2011]
    found = fit("from,to,sales", firsts, lasts, between(0, 2, 3, 6, 7, 11), time_unit="year")
    assert_true(found, "year", "2001-01-01")
    with pytest.raises(bo.InputError, match=r"uneven step between .*--cumulative"):
        fit("date,sales", MILESTONES, between(*edges))


def test_a_time_that_goes_unread_is_pointed_out_until_it_is_named(fit):
    table = ("age,cumulative", MONTHS / 12, total(MONTHS / 12))
    assert says(fit(*table), 'No time was read from column "age"')
    assert_true(fit(*table, time_column="age"), None)


def test_uneven_periods_with_spend_on_a_network_are_carried_over(fit):
    edges, spend = np.array([0, 1, 1.5, 3, 4, 6, 6.5, 8, 10]), [0, 50, 10, 200, 0, 90, 30, 120]
    adoption = [0.0]
    for length, amount in zip(np.diff(edges), spend, strict=True):
        p = 0.03 + 0.2 * np.sqrt(amount / length / 5000)
        step = solve_ivp(lambda t, f, p=p: (p + 0.5 * f) * (1 - f), (0, length), adoption[-1:], rtol=1e-10, atol=1e-12)
        adoption.append(step.y[0, -1])
    table = ("start,end,sales,ads", edges[:-1], edges[1:], 5000 * np.diff(adoption), spend)
    assert_true(found := fit(*table), None)
    assert found.bp == pytest.approx(0.2, rel=1e-4)
    problem = fit(*table, network=bo.Line(), size=5000, bp=0.2).problem(margin=1, discount=0.1, horizon=2)
    assert problem.history.schedule.times.tolist() == edges.tolist()


@pytest.mark.parametrize(
    ("label", "part"),
    [("H1 2009", 0.5), ("2009 Q1", 0.25), ("Jan-Jun 2009", 0.5), ("9M 2009", 0.75), ("2009 (6 months)", 0.5)],
)
def test_a_part_of_a_year_at_the_end_is_fitted_as_that_part(fit, label, part):
    found = fit("year,sales", [*YEARS[:8], label], between(*range(9), 8 + part))
    assert_true(found, "year", "2001-01-01")
    assert found.ends[-1] == 8 + part


def test_a_last_date_within_a_month_ends_a_part_of_it(fit):
    found = fit("date,sales", [*dates("ME", "%Y-%m-%d")[:8], "2001-09-25"], between(*range(9), 8 + 25 / 30))
    assert_true(found, "month", "2001-01-01")


def test_years_and_quarters_mix_but_must_not_overlap(fit):
    labels, sold = [*YEARS[:7], "Q1 2008", "Q2 2008"], between(*range(8), 7.25, 7.5)
    assert_true(fit("period,sales", np.delete(labels, 3), np.delete(sold, 3)), "year", "2001-01-01")
    with pytest.raises(bo.InputError, match="overlaps"):
        fit("period,sales", [*labels, 2008], [*sold, sum(sold[-2:])])


def test_the_time_unit_is_that_of_the_rates(fit):
    halves = [f"H{i % 2 + 1} {2001 + i // 2}" for i in range(20)]
    assert_true(fit("period,sales", halves, between(*np.arange(21) / 2), time_unit="year"), "year", "2001-01-01")
    assert_true(fit("week,sales", range(2, 14, 2), between(*range(0, 14, 2)), time_unit="week"), "week")
    assert says(fit("week,sales", range(1, 13), SOLD, time_unit="month"), "count weeks, but each was taken as a month")


WITH_FORECASTS = [*SOLD[:9], *OTHER[:3]]


@pytest.mark.parametrize(
    "table",
    [
        *(
            ("year,sales", [*YEARS[:9], *map(form.format, YEARS[9:])], WITH_FORECASTS)
            for form in ("{}F", "{} (forecast)", "FY{}e", "{} YTD")
        ),
        ("year,sales,type", YEARS, WITH_FORECASTS, ["actual"] * 9 + ["Projection"] * 3),
        ("year,sales,type", YEARS[::-1], WITH_FORECASTS[::-1], "FFFAAAAAAAAA"),
        ("year,sales,is_forecast", YEARS, WITH_FORECASTS, [0] * 9 + [1] * 3),
        ("year,sales", [*YEARS[:9], "Forecast", *YEARS[9:]], [*SOLD[:9], "", *OTHER[:3]]),
    ],
)
def test_forecasts_are_left_out_with_a_warning(fit, table):
    assert_true(found := fit(*table), "year", "2001-01-01")
    assert says(found, "marked as forecast") and len(found.sales) == 9


def test_a_word_for_forecasts_among_other_remarks_marks_nothing(fit):
    found = fit("year,sales,tariff", YEARS, SOLD, ["basic", "budget"] * 6)
    assert (len(found.sales), found.warnings) == (12, ())
    assert 'column "tariff" not used' in found.as_dict()["notes"]


def test_periods_that_run_into_the_future_are_pointed_out(fit):
    year = datetime.date.today().year
    assert says(fit("year,sales", range(year - 8, year + 4), SOLD), "From line 11 on, the periods lie in the future")
    assert not fit("year,sales", range(year + 1, year + 13), SOLD).warnings


def test_an_opening_total_is_refused_until_the_launch_is_given(fit):
    table = ("year,cumulative sales", YEARS[3:], TOTALS[3:])
    with pytest.raises(bo.InputError, match=r"earlier periods .* about 2001-01-01.*--launch"):
        fit(*table)
    assert_true(fit(*table, launch=2001), "year", "2001-01-01")


def test_signs_of_earlier_sales_are_pointed_out(fit):
    assert says(fit("t,sales", range(4, 13), SOLD[3:]), "counted from 4")
    assert says(fit("year,sales,cumulative", YEARS[3:], SOLD[3:], TOTALS[3:]), "sold before the first row")
    assert_true(found := fit("t,sales", range(4, 13), SOLD[3:], launch=0), None)
    assert not found.warnings


@pytest.mark.parametrize("names", ["actual,sales target", "units sold,plan", "Ist,Soll", "sales,sales last year"])
def test_a_target_is_not_the_sales(fit, names):
    assert_true(fit(f"year,{names}", YEARS, SOLD, OTHER), "year", "2001-01-01")


def test_a_target_beside_an_unknown_column_leaves_the_choice_open(fit):
    with pytest.raises(bo.InputError, match='"orders", column "sales goal" could each be'):
        fit("year,orders,sales goal", YEARS, SOLD, OTHER)


@pytest.mark.parametrize("name", ["sales aim", "SalesTgt", "units (est.)", "sales_pred"])
def test_sales_with_a_further_word_have_a_rival_in_figures_that_move_with_them(fit, name):
    hoped = 1.2 * np.array(SOLD) + 40
    with pytest.raises(bo.InputError, match='"orders" could each be the sales'):
        fit(f"year,{name},orders", YEARS, hoped, SOLD)
    assert_true(fit(f"year,{name},realised", YEARS, hoped, SOLD), "year", "2001-01-01")
    assert_true(fit(f"year,{name},stores", YEARS, SOLD, OTHER), "year", "2001-01-01")
    assert_true(fit("year,net sales,orders", YEARS, SOLD, hoped), "year", "2001-01-01")


@pytest.mark.parametrize("label", ["Forecast 2013", "YTD 2013", "2013 guidance"])
def test_a_word_before_or_after_the_year_marks_a_forecast(fit, label):
    assert_true(found := fit("year,sales", [*YEARS, label], [*SOLD, 900]), "year", "2001-01-01")
    assert says(found, label)


@pytest.mark.parametrize(("early", "late"), [("", "per the analysts"), ("pieces", "thousands"), ("Mk I", "Mk II")])
def test_a_column_that_parts_the_rows_is_pointed_out(fit, early, late):
    assert says(
        fit("year,sales,remark", YEARS, SOLD, [early] * 9 + [late] * 3), f'line 11 on, column "remark" says "{late}'
    )


def test_labels_in_an_unknown_language_are_pointed_out(fit):
    months = [f"{month} 2020" for month in ("tammi", "helmi", "maalis", "huhti", "touko", "kesä")]
    assert says(fit("kuukausi,sales", months[::-1], SOLD[5::-1]), 'No time was read from column "kuukausi"')


def test_a_row_for_all_earlier_years_is_no_year(fit):
    with pytest.raises(bo.InputError, match='"<=2004" on line 2'):
        fit("year,sales", ["<=2004", *YEARS[4:]], [TOTALS[3], *SOLD[4:]])


def test_years_and_weeks_in_one_number_need_no_heading(fit):
    assert_true(fit("yw,sales", dates("7D", "%G%V", "2019-11-04"), SOLD), "week", "2019-11-04")


def test_two_clocks_that_disagree_are_refused_until_one_is_chosen(fit):
    table = ("year,rivals,month,sales", range(1990, 2002), OTHER, dates("MS", "%Y-%m"), SOLD)
    with pytest.raises(bo.InputError, match=r'"year" and "month" tell different times.*--time-column'):
        fit(*table)
    assert_true(fit(*table, time_column="month"), "month", "2001-01-01")
    assert_true(fit("month,sales,updated", table[3], SOLD, dates("D", "%Y-%m-%d", "2020-05-01")), "month", "2001-01-01")


def test_the_index_that_pandas_writes_is_neither_time_nor_sales(fit):
    assert_true(fit(",year,sales", range(12), YEARS, SOLD), "year", "2001-01-01")
    assert_true(fit(",0", range(12), np.round(SOLD, 2)), None, rel=1e-3)


def test_percentages_are_shares_of_the_market(fit):
    found = fit("year,penetration", YEARS, [f"{sold / 100:.4f}%" for sold in TOTALS], cumulative=True)
    assert [found.p0, found.q0, found.size] == pytest.approx([0.03, 0.5, 0.5], rel=1e-4)


def test_a_dash_is_no_spend_and_an_unknown_one_is_a_warning(fit):
    spend = [" $ -   " if i % 3 else " $ 20.00 " for i in range(12)]
    found = fit("year,sales,advert", YEARS, SOLD, spend)
    assert any('spend on p from column "advert"' in note for note in found.as_dict()["notes"])
    assert found.bp == pytest.approx(0, abs=1e-6) and not says(found, "isn't known")
    assert says(
        fit("year,sales,advert", YEARS, SOLD, [*spend[:11], "n/a"]), "isn't known for 1 period, first on line 13"
    )
    assert says(fit("year,sales,advert", YEARS, SOLD, ["n/a"] * 12), "isn't known for 12 periods")


def test_several_columns_of_spend_are_added_up(fit, tmp_path, capsys):
    radio = OTHER[::-1]
    spend = np.add(OTHER, radio)
    table = ("year,sales,tv spend,radio spend", YEARS, np.array(SOLD) * (1 + spend / 5000), OTHER, radio)
    with pytest.raises(bo.InputError, match=r"could each be the spend on p.*added"):
        fit(*table)
    by_hand = fit(*table, spend={"p": spend}).bp
    assert fit(*table, spend={"p": ["tv spend", "radio spend"]}).bp == by_hand > 0
    main(["fit", str(tmp_path / "sales.csv"), "--spend", "p=tv spend", "--spend", "p=4", "--json"])
    assert json.loads(capsys.readouterr().out)["bp"] == by_hand


def test_unknown_sales_before_the_first_are_not_taken_for_none_in_silence(fit):
    table = ("year,sales", YEARS, ["n/a", *SOLD[1:]])
    assert says(fit(*table), "The sales on line 2 aren't known")
    assert_true(fit(*table, launch=2001), "year", "2001-01-01")
