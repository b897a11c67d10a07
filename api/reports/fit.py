"""The report on a fit."""

from typing import TYPE_CHECKING

from bassopt.reports.images import Chart
from bassopt.reports.page import Code, Section, page
from bassopt.reports.parts import versions
from bassopt.solvers.display.words import number, percent

if TYPE_CHECKING:
    from bassopt.fitting import Fit


def report(fit: "Fit", title: str, scenario: str | None) -> str:
    """The estimates, the sales against the fit, and the `scenario` that was made of it."""
    by_period, to_date = fit.charts()
    known = fit.intervals["size"][1] < float("inf")
    return page(
        f"Fit to {title}",
        fit.summary(),
        Section(
            "Sales and the fit",
            Chart(by_period, "Each period's sales, and the fitted curve."),
            Chart(to_date, "The running total of both."),
        ),
        Section(
            "From here to a plan",
            *([Code(scenario), Code("bassopt solve scenario.toml --draws draws.csv")] if scenario else []),
            None if scenario else "Give the fit --margin, --discount and --horizon, and it writes a scenario.",
            versions(),
        ),
        headline={
            "Market size": number(fit.size, 4) if known else "not identified",
            "Sold so far": number(float(fit.sales.sum()), 4),
            "Variation explained": percent(max(fit.r_squared, 0.0)),
        },
        warnings=fit.warnings,
    )
