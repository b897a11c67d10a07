"""What lies behind a problem's history: its launch, and the factor on its rates."""

from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import by_messages, is_on_runs
from bassopt.solvers.past import past_of


def launch_of(problem: Problem) -> tuple[Problem, Schedule]:
    """The launch behind a problem's history, and its schedule."""
    from bassopt.solvers import pontryagin

    return past_of(by_messages(problem), pontryagin.follow)


def history_factor(problem: Problem) -> float:
    """The factor on the past rates that ends the history at `market.adopted`."""
    if is_on_runs(problem):
        from bassopt.solvers.simulation.populations import adjacency_of
        from bassopt.solvers.simulation.starts import Start

        return Start.of(problem, adjacency_of(problem)).factor
    from bassopt.solvers import pontryagin

    return pontryagin.history_factor(problem)
