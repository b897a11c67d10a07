"""The part of a re-plan's report that sets it beside the plan before it."""

from bassopt.reports.images import Chart
from bassopt.reports.page import Section
from bassopt.results.plan import Plan


def actuals_section(plan: Plan) -> Section | None:
    if (actuals := plan.actuals) is None:
        return None
    chart = Chart(actuals.draw, "Sales so far against the old plan, and then the old forecast against the new.")
    return Section("Plan and actual", chart, actuals.summary(plan.refit, in_full=True))
