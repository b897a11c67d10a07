"""The section on seeds in a plan's report."""

from functools import partial

from bassopt.display.graphs import draw_seeds, is_drawn
from bassopt.display.seeds import draw_comparison, draw_each, seeds_summary, seeds_table
from bassopt.reports.images import Chart
from bassopt.reports.page import Section
from bassopt.results.plan import Plan

HEADING = "Whom to seed"


def seeds_section(plan: Plan) -> Section | None:
    if (result := plan.seeding) is None:
        return None
    problem = plan.problem
    if not result.seeds:
        return Section(HEADING, seeds_summary(result, problem))
    drawn = {
        draw_each: "What each seed adds after those before it.",
        draw_comparison: "The same number of seeds, chosen in other ways.",
    }
    charts = [Chart(partial(draw, result=result, problem=problem), caption) for draw, caption in drawn.items()]
    if is_drawn(problem.graph):
        on_graph = partial(draw_seeds, graph=problem.graph, seeds=result.seeds, best_connected=result.best_connected)
        charts.append(Chart(on_graph, "Where the seeds lie, numbered by rank."))
    return Section(HEADING, seeds_summary(result, problem), *charts, seeds_table(result, problem))
