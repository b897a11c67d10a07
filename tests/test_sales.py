"""Sales histories as people keep them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bassopt as bo
from bassopt.files.sales import SalesReader

SOLD = [96, 195, 238, 380, 1045, 1230, 1267, 1828, 1586, 1673, 1800, 1580, 1500]
YEARS = range(1949, 1962)
ROWS = [f"{year},{sold}" for year, sold in zip(YEARS, SOLD, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **keys):
        (tmp_path / "sales.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return SalesReader(**keys).read(tmp_path / "sales.csv")

    return read


def rows(form, labels=YEARS):
    return [form.format(label, sold) for label, sold in zip(labels, SOLD, strict=True)]


LAYOUTS = {
    "plain": ["year,sales", *ROWS],
    "no header": ROWS,
    "titles": ["Room air conditioners", "Thousands of units", "", "year,sales", *ROWS],
    "total": ["year,sales", *ROWS, "Total,14418"],
    "total on top": ["year,sales", "All years,14418", *ROWS],
    "total without a label": ["year,sales", *ROWS, ",14418"],
    "subtotal": ["year,sales", *ROWS[:2], "Subtotal 1950,291", *ROWS[2:]],
    "footnote": ["year,sales", *ROWS, "", "Source: trade figures"],
    "units under the header": ["year,sales", ",thousands", *ROWS],
    "thousands separators": ["year,sales", *rows('{},"{:,}"')],
    "decimal commas": ["Jahr;Absatz", *rows("{};{},0")],
    "newest first": ["year,sales", *ROWS[::-1]],
    "shuffled": ["year,sales", *ROWS[1::2], *ROWS[::2]],
    "index column": [",year,demand", *(f"{i},{row}" for i, row in enumerate(ROWS))],
    "two time columns": ["Year,timeN,TVs", *(f"{y},{y - 1948},{s}" for y, s in zip(YEARS, SOLD, strict=True))],
    "sales first": ["sales,year", *rows("{1},{0}")],
    "beside a price": ["year,price,units", *rows("{0},9.5,{1}")],
    "beside a running total": ["year,a,b", *(f"{row},{sum(SOLD[: i + 1])}" for i, row in enumerate(ROWS))],
    "named as a running total": ["year,cumulative", *(f"{y},{t}" for y, t in zip(YEARS, np.cumsum(SOLD), strict=True))],
    "along a row": [",".join(["year", *map(str, YEARS)]), ",".join(["sales", *map(str, SOLD)])],
    "zeros and blanks before launch": ["year,sales", "1946,", "1947,0", "1948,n/a", *ROWS],
    "placeholders at the end": ["year,sales", *ROWS, "1962,0", "1963,"],
    "a separator after each row": ["year,sales", *rows("{},{},")],
    "a sum beside the table": ["year,sales,", ROWS[0] + ",14418", *rows("{},{},")[1:]],
    "header split by a space": ["year sales", *rows("{}\t{}")],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_history(read, layout):
    sales = read(*LAYOUTS[layout])
    assert sales.amounts.tolist() == SOLD
    assert (sales.time_unit, sales.start, sales.end) == ("year", datetime.date(1949, 1, 1), datetime.date(1962, 1, 1))


def days(frequency, form, start="2019-01-01"):
    return [day.strftime(form) for day in pd.date_range(start, periods=13, freq=frequency)]


def quarters(form):
    return [form.format(q=i % 4 + 1, y=2019 + i // 4, yy=19 + i // 4) for i in range(13)]


SPELLINGS = [
    *(("year", "2019-01-01", days("YS", form)) for form in ("%Y", "FY%Y", "%Y.0", "%Y-%m-%d", "%d/%m/%Y")),
    ("year", "2019-01-01", days("YE", "%Y-%m-%d")),
    ("year", "1999-01-01", [f"{year}/{(year + 1) % 100:02}" for year in range(1999, 2012)]),
    *(("quarter", "2019-01-01", quarters(f)) for f in ("Q{q} {y}", "{y}Q{q}", "{y}-Q{q}", "Q{q}_{yy}", "{q}Q{yy}")),
    ("quarter", "2019-01-01", days("QE", "%m/%d/%Y")),
    *(
        ("month", "2019-01-01", days("MS", form))
        for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%B %Y", "%YM%m", "%Y%m", "%d.%m.%Y", "%m/%d/%y", "%m.%Y")
    ),
    ("month", "2019-01-01", days("ME", "%d %b %Y")),
    ("month", "2019-01-01", days("MS", "%Y-%m-%dT00:00:00Z")),
    ("week", "2019-12-02", days("7D", "%G-W%V", "2019-12-02")),
    ("week", "2019-12-02", days("7D", "%d/%m/%Y", "2019-12-02")),
    *(("day", "2019-01-25", days("D", form, "2019-01-25")) for form in ("%Y%m%d", "%a, %B %d, %Y", "%d-%b-%y")),
    ("day", "2020-01-01", [str(43831 + day) for day in range(13)]),
]


@pytest.mark.parametrize(("unit", "start", "labels"), SPELLINGS, ids=[labels[1] for _, _, labels in SPELLINGS])
def test_dates_in_the_usual_spellings(read, unit, start, labels):
    sales = read("date;sales", *rows("{};{}", labels)[::-1])
    assert (sales.amounts.tolist(), sales.time_unit, str(sales.start)) == (SOLD, unit, start)


def test_year_and_quarter_in_columns_of_their_own(read):
    labels = [f"{2019 + i // 4 if i % 4 == 0 else ''},Q{i % 4 + 1}" for i in range(13)]
    sales = read("Year,Quarter,Sales", *rows("{},{}", labels))
    assert (sales.amounts.tolist(), sales.time_unit, str(sales.end)) == (SOLD, "quarter", "2022-04-01")


def test_numbered_periods_give_the_order_and_the_unit(read):
    sales = read("when,sales", *rows("Week {},{}", range(1, 14))[::-1])
    assert (sales.amounts.tolist(), sales.time_unit, sales.start) == (SOLD, "week", None)


def test_an_unusual_spacing_has_no_time_unit(read):
    sales = read("date,sales", *rows("{},{}", days("14D", "%Y-%m-%d")))
    assert sales.time_unit is None
    assert "each period is 14 days" in sales.notes


def test_dates_that_read_two_ways_are_listed_until_the_unit_tells(read):
    lines = ["date,sales", *(f"01/{i:02}/2020,{sold}" for i, sold in enumerate(SOLD[:9], 1))]
    with pytest.raises(bo.InputError, match=r"line 3 may be 2020-02-01 .* or 2020-01-02"):
        read(*lines)
    assert str(read(*lines, time_unit="month").end) == "2020-10-01"
    assert str(read(*lines, time_unit="day").end) == "2020-01-10"


def changed(row, text):
    return ["year,sales", *ROWS[:row], *[text] * bool(text), *ROWS[row + 1 :]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["year,sales", *ROWS[:4], "1990,5"], r'gap .* "1952" \(line 5\) and "1990" \(line 6\)'),
        (changed(4, "1953,1,045"), "line 6 has more cells than the header"),
        (["year,sales", *rows("{},{},5")], "line 2 has more cells than the header"),
        (["year,sales,note", "1947,1,045,", *rows("{},{},")], "line 2 has more cells than the header"),
        (changed(4, "1953,-5"), "-5 on line 6"),
        (changed(4, "1953,lots"), '"lots" on line 6'),
        (changed(4, "1952,1045"), r"line 5.*line 6.*the same period"),
        (changed(4, "later,1045"), '"later" on line 6'),
        (["sales", "5", "9", "", "14", "11", "7"], "gap after line 3"),
        (["sales", "about 5", "9", "14", "11", "7"], '"about 5" on line 2'),
        (["year,sales", *rows("{},{} units")], '"96 units" on line 2'),
        (["year,sales", ROWS[0]], "too few rows: only line 2"),
        (["year", *map(str, YEARS)], "no column holds sales"),
        (["year,east,west", *rows("{0},{1},{1}0")], '"east", column "west" could each be the sales'),
        (["year;sales", *rows("{};{:,}")], "may mean 1045 or 1.045"),
        (["year,cumulative sales", *ROWS], "running total falls on line 10"),
    ],
)
def test_faults_are_named_by_row_and_choices_are_listed(read, lines, message):
    with pytest.raises(bo.InputError, match=f"sales.csv: .*{message}"):
        read(*lines)


def test_the_launch_is_noted_and_placeholders_are_flagged(read):
    sales = read("year,sales", "1948,0", *ROWS[:8], "1957,0", *ROWS[9:], "1962,0")
    assert any("time starts at launch, on line 3" in note for note in sales.notes)
    assert "from line 16 on" in sales.warnings[0]
    assert "drop to 0 on line 11" in sales.warnings[1]


def test_a_column_is_chosen_by_name_or_position(read):
    lines = ["year,east,west", *rows("{0},{1},{1}0")]
    assert read(*lines, column="WEST").amounts[0] == read(*lines, column=3).amounts[0] == 960
    with pytest.raises(bo.InputError, match='Did you mean "west"'):
        read(*lines, column="wset")


def test_spend_columns_are_known_by_name_and_follow_their_rows(read):
    lines = ["year,orders,Ad spend,Referral spend", *(f"{row},{i * i},{i % 3}" for i, row in enumerate(ROWS))]
    sales = read(lines[0], *lines[:0:-1])
    assert (sales.spend["p"][:4].tolist(), sales.spend["q"][:4].tolist()) == ([0, 1, 4, 9], [0, 1, 2, 0])
    assert list(read(*lines, column="orders", spend={"q": "Ad spend"}).spend) == ["q"]


def test_the_sheet_with_the_data_is_found_and_two_are_listed(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Figures are in thousands"])
    for name in ("East", "West"):
        sheet = book.create_sheet(name)
        for row in [("year", "sales"), *zip(YEARS, SOLD, strict=True)]:
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert SalesReader().read(tmp_path / "East.xlsx").amounts.tolist() == SOLD
    assert SalesReader(sheet="West").read(tmp_path / "West.xlsx").amounts.tolist() == SOLD
    with pytest.raises(bo.InputError, match='"East", "West" could each'):
        SalesReader().read(tmp_path / "West.xlsx")


MONTHS = pd.date_range("2020-01-01", periods=13, freq="MS")


@pytest.mark.parametrize(
    ("source", "unit"),
    [
        (SOLD, None),
        (np.array(SOLD, dtype=np.float32), None),
        (pd.Series(SOLD), None),
        (pd.Series(SOLD, index=YEARS), "year"),
        (pd.Series(SOLD, index=MONTHS, name="orders"), "month"),
        (pd.DataFrame({"units": SOLD}, index=MONTHS.to_period("M")), "month"),
        (pd.DataFrame({"month": MONTHS, "units": SOLD}).iloc[::-1], "month"),
        ({"year": YEARS, "sales": SOLD}, "year"),
    ],
)
def test_data_in_memory(source, unit):
    sales = SalesReader().read(source)
    assert (sales.amounts.tolist(), sales.time_unit) == (SOLD, unit)


CELLS = st.sampled_from(
    [
        *("", "0", "1", "2", "3", "-1", "7.5", "1,045", "1e400", "1e-300", "nan", "Total", "sales", "year", "month"),
        *("day", "2020", "2021", "Q1", "Q5 2020", "Jan", "31/12/99", "9999-12-31", "2020-W60", "ads", '"', "²", "٣"),
    ]
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(0, 13), st.integers(0, 2), CELLS), max_size=12), st.integers(0, 14))
def test_a_damaged_file_is_fitted_or_refused(tmp_path_factory, edits, length):
    table = [["year", "sales", ""], *([*row.split(","), ""] for row in ROWS)]
    for row, column, cell in edits:
        table[row][column] = cell
    file = tmp_path_factory.getbasetemp() / "damaged.csv"
    file.write_text("\n".join(";".join(row) for row in table[:length]), encoding="utf-8")
    try:
        assert np.isfinite(bo.fit(file).fitted).all()
    except bo.InputError as error:
        assert str(error).endswith(".")


def test_sales_may_be_given_by_year_or_as_rows():
    by_year = dict(zip(YEARS, SOLD, strict=True))
    for sales in (by_year, [{"year": year, "sales": sold} for year, sold in by_year.items()]):
        assert bo.fit(sales).as_dict()["launch"] == "1949-01-01"
        assert bo.fit(sales).size == pytest.approx(18_713, abs=1)


MONTH_NAMES = [datetime.date(2020, month, 1).strftime("%b") for month in range(1, 13)]


def test_a_remark_with_a_word_for_totals_keeps_its_period(read):
    remarks = ["launch in all stores", *[""] * 11, "above average"]
    weeks = [f"{row},{remark}" for row, remark in zip(rows("{},{}", range(1, 14)), remarks, strict=True)]
    assert read("week,sales,note", *weeks, ",14418,Total").amounts.tolist() == SOLD
    assert read("sales,note", *rows("{1},{0}", remarks), "14418,Total").amounts.tolist() == SOLD


def test_a_last_period_that_equals_the_others_by_chance_is_no_total(read):
    for name, bursts in (("ads", [5, 5, *[0] * 10, 10]), ("events", [1, *[0] * 11, 1])):
        assert read(f"orders,{name}", *rows("{1},{0}", bursts), column="orders").amounts.tolist() == SOLD
    assert read("month,sales", "Jan,1", "Feb,2", "Mar,4", "Apr,8", "May,15").amounts[-1] == 15


@pytest.mark.parametrize("name", ["ad spend per month", "Advertising (EUR/month)", "ads"])
@pytest.mark.parametrize("spend", [list(range(13, 0, -1)), [20_000 + 500 * (i % 3) for i in range(13)]])
def test_spend_is_never_taken_for_the_time(read, name, spend):
    for sales in (
        read(f"sales,{name}", *rows("{1},{0}", spend)),
        read("sales,tv this week", *rows("{1},{0}", spend), spend={"p": 2}),
        SalesReader(spend={"p": spend}).read(SOLD),
    ):
        assert (sales.amounts.tolist(), sales.spend["p"].tolist()) == (SOLD, spend)


def test_a_chosen_column_of_sales_does_not_hide_the_time(read):
    lines = [f"{t},{10_000 + sold}" for t, sold in enumerate(SOLD, 1)]
    assert read("t,this month", *lines[::-1], column=2).amounts.tolist() == [10_000 + sold for sold in SOLD]


def test_a_running_total_of_spend_is_turned_into_each_periods(read):
    lines = ["year,sales,cumulative ad spend", "1948,0,7", *(f"{row},{10 + 3 * i}" for i, row in enumerate(ROWS))]
    assert read(*lines).spend["p"].tolist() == [3] * 13
    with pytest.raises(bo.InputError, match=r'falls on line 16.* rename column "cumulative ad spend"'):
        read(*lines, "1962,900,0")


@pytest.mark.parametrize(("name", "cycle"), [("month", 12), ("quarter", 4), ("week of year", 52)])
def test_numbered_periods_run_on_into_the_next_year(read, name, cycle):
    sold = SOLD[: min(cycle, 12)]
    lines = [f"{(i - 2) % cycle + 1},{amount}" for i, amount in enumerate(sold)]
    for ordered in (lines, lines[::-1]):
        sales = read(f"{name},sales", *ordered)
        assert (sales.amounts.tolist(), sales.time_unit) == (sold, name.split()[0])


def test_the_months_of_a_fiscal_year_are_not_shuffled(read):
    lines = [f"{2020 + i // 12},{MONTH_NAMES[(i + 6) % 12]},{i + 100}" for i in range(24)]
    for ordered in (lines, lines[::-1]):
        with pytest.raises(bo.InputError, match=r"on line 8 follows .* fiscal year"):
            read("FY,month,sales", *ordered)
    newest_year_first = [f"{2021 - i // 12},{MONTH_NAMES[i % 12]},{i + 100}" for i in range(24)]
    assert read("year,month,sales", *newest_year_first).amounts[0] == 112


def test_periods_without_a_header_are_no_decimal_numbers(read):
    assert read(*rows("{},{}", days("MS", "%Y%m"))).amounts.tolist() == SOLD
    for lines in (ROWS, rows("{},{}", range(1, 14))):
        assert "after line 5" in read(*lines[:5], *lines[6:]).warnings[0]


def test_the_shapes_that_pandas_gives():
    frame = pd.DataFrame({"year": YEARS, "sales": SOLD})
    for source in (frame.set_index("year", drop=False), pd.Series([None, *SOLD], dtype="Int64")):
        assert SalesReader().read(source).amounts.tolist() == SOLD
    with pytest.raises(bo.InputError, match='column "year" is a dict'):
        SalesReader().read(frame.to_dict())


def test_revenue_is_the_sales_only_where_nothing_else_may_count_buyers(read):
    lines = ["year,revenue,subscribers", *(f"{year},{40 * n + 7},{n}" for year, n in zip(YEARS, SOLD, strict=True))]
    with pytest.raises(bo.InputError, match=r"revenue.*subscribers.*--column"):
        read(*lines)
    assert list(read(*lines, column="subscribers").amounts) == SOLD
    assert list(read("year,revenue", *ROWS).amounts) == SOLD
