"""bassopt, which takes no setting."""

import bassopt as bo
from peer_models import HORIZON, Market

SETTINGS = {None: None, 100: None}


def solve(market: Market, nodes: int | None, guess: "bo.Plan | None" = None) -> "bo.Plan":
    problem = bo.Problem(market=bo.Market(**market._asdict()), horizon=HORIZON, network=bo.Complete(nodes))
    return bo.solve(problem, guess=guess)


def profit(market: Market, nodes: int | None, setting: None) -> float:
    return solve(market, nodes).profit
