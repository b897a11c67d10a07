"""How many of a plan's draws meet each target, by the Pontryagin module's own pass over them."""

from collections.abc import Iterator

import numpy as np

from bassopt.formulations.problem.model import passes_messages
from bassopt.solvers.chances import probabilities_of, targets_of
from bassopt.solvers.pontryagin.networks.equations import Forward
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.figures import ADOPTION
from bassopt.solvers.verification.result import PROFIT, Check


def chance_checks(plan: Solution, forward: Forward) -> Iterator[Check]:
    """A draw that lies on its bound, as far as the two methods agree, may count either way."""
    problem, adoption = plan.problem, forward.mesh.curve(forward.observed[..., 0, :])
    for target in targets_of(problem) if problem.draws else ():
        values = adoption(target.window[0]) @ target.weights
        room = np.minimum(values - target.lower, target.upper - values)
        least, most = (float(np.mean(room >= margin)) for margin in (ADOPTION, -ADOPTION))
        # By message passing, the chance that a plan states is that of the runs on its graph.
        if (stated := plan.constraints[target.name].chance) is not None and not passes_messages(problem):
            yield Check(f'chance of "{target.name}"', max(least - stated, stated - most, 0.0), PROFIT)
        if probability := probabilities_of(problem).get(target.name):
            yield Check(f'probability of "{target.name}"', max(probability - most, 0.0), PROFIT)
