"""The workbook's own charts, which follow its cells."""

from typing import Any

from bassopt import booking
from bassopt.display import words
from bassopt.files.sheets import storable
from bassopt.results import finance
from bassopt.results.plan import Plan

# In centimetres.
WIDTH, HEIGHT = 20, 9


def add_charts(book: Any, plan: Plan, notice: str | None) -> None:
    """The spend by channel beside the schedule, under any `notice`, and the added cash below the table of finance."""
    from openpyxl.chart import BarChart, Reference
    from openpyxl.utils import get_column_letter

    if not booking.has_market(plan.course):
        return
    sheet, spend = book["Plan"], BarChart()
    spend.y_axis.scaling.min = 0
    spend.grouping, spend.overlap = "stacked", 100
    spend.add_data(
        Reference(sheet, 3, 1, 2 + len(plan.channels) + bool(plan.problem.seeding), sheet.max_row),
        titles_from_data=True,
    )
    spend.set_categories(Reference(sheet, 1, 2, 1, sheet.max_row))
    _label(spend, notice or "Spend by channel", words.in_currency(plan.problem, "Spend in each period"))
    sheet.add_chart(spend, f"{get_column_letter(sheet.max_column + 2)}2")
    if not plan.earns:
        return
    sheet, cash = book["Finance"], BarChart()
    last = sum(row[0].value != "Total" and row[2].value is not None for row in sheet.iter_rows())
    cash.add_data(Reference(sheet, sheet.max_column, 1, sheet.max_column, last), titles_from_data=True)
    cash.set_categories(Reference(sheet, 2, 2, 2, last))
    if min(finance.by_period(plan)["added_cash"]) > 0:
        # Bars that are much alike would otherwise be cut off from their base.
        cash.y_axis.scaling.min = 0
    cash.legend, cash.series[0].invertIfNegative = None, False
    _label(cash, "Added cash at the end of each period", words.in_currency(plan.problem, "Sum so far"))
    sheet.add_chart(cash, f"A{sheet.max_row + 2}")


def _label(chart: Any, title: str, y: str) -> None:
    chart.title, chart.y_axis.title, chart.width, chart.height, chart.gapWidth = title, storable(y), WIDTH, HEIGHT, 30
    # Excel otherwise hides the axes, and draws the titles over the bars.
    chart.x_axis.delete = chart.y_axis.delete = chart.title.overlay = chart.y_axis.title.overlay = False
    chart.x_axis.tickLblPos = "low"
