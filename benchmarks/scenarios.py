"""Seeded random problems over every network, response, cost, horizon and kind of constraint.

Rates span three orders of magnitude, and money nine.
"""

import math

import networkx as nx
import numpy as np

import bassopt as bo


class Dice:
    def __init__(self, seed: int | list[int]) -> None:
        self.rng = np.random.default_rng(seed)

    def spread(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(np.exp(self.rng.uniform(math.log(low), math.log(high))))

    def sometimes(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)


def draw(seed: int, turning: float = 0.2) -> bo.Problem:
    """`turning` is the chance that a target is a cap on adoption instead, or a cap on sales a floor."""
    dice = Dice(seed)
    rng, spread, sometimes = dice.rng, dice.spread, dice.sometimes
    pace, margin, size = spread(0.03, 30), spread(1e-2, 1e7), spread(1, 1e6) if sometimes(0.5) else 1.0
    response = str(rng.choice(["sqrt", "sqrt", "root", "log"]))
    k = float(rng.choice([1.5, 3, 4, 6])) if response == "root" else None
    # The responses are sized at a level that costs a hundredth of the margin while word of mouth takes to act.
    # The log response has a scale of its own, a level of 1, so with small margins it buys little or nothing.
    level = 1e-3 * margin * pace
    effort = max(math.log1p(level), 1.0) if response == "log" else level ** (1 / (k or 2))

    def rates() -> dict[str, float]:
        return {
            "p0": 0.0 if sometimes(0.04) else pace * spread(1e-4, 0.1),
            "q0": 0.0 if sometimes(0.04) else pace * spread(0.02, 0.5),
            "bp": 0.0 if sometimes(0.03) else pace * spread(3e-4, 0.05) / effort,
            "bq": 0.0 if sometimes(0.03) else pace * spread(3e-3, 0.3) / effort,
        }

    network, names = _network(rng)
    shares = [None] * len(names) if isinstance(network, bo.Graph) else [1 / max(len(names), 1)] * len(names)
    segments = [bo.Segment(name, share=share, **rates()) for name, share in zip(names, shares, strict=True)]
    targeted = bool(names) and sometimes(0.6)
    spillovers = []
    if targeted and sometimes(0.3):
        spillovers = [bo.Spillover(names[0], names[1], bp=rates()["bp"] / 2, bq=rates()["bq"] / 2)]

    horizon = math.inf if sometimes(0.3) else spread(2, 60) / pace
    until = (min(horizon, 40 / pace) * rng.uniform(0.2, 0.9)) if sometimes(0.2) else None
    campaign = until or horizon
    market = bo.Market(
        **rates(),
        margin=margin,
        size=size,
        discount=0.0 if horizon < math.inf and sometimes(0.1) else pace * spread(2e-3, 0.1),
        adopted=rng.uniform(0, 0.6) if sometimes(0.2) else 0.0,
    )
    promotion = bo.Promotion(
        response=response,
        k=k,
        cost="per-contact" if sometimes(0.25) else "per-consumer",
        targeted=targeted,
        until=until,
        periods=int(rng.integers(1, 13)) if campaign < math.inf and sometimes(0.15) else None,
    )

    span = min(campaign, 40 / pace)
    constraints, turned = [], np.random.default_rng([seed, 1]).random(3) < turning
    for number in range(int(rng.choice([0, 0, 1, 1, 1, 2, 3]))):
        name, money = f"c{number}", margin * size * spread(1e-3, 0.2)
        window = tuple(np.sort(rng.uniform(0, span, 2))) if sometimes(0.3) else None
        spend = {"channels": [str(rng.choice(["p", "q"]))] if sometimes(0.3) else None, "discounted": sometimes(0.2)}
        segment = names[0] if names and sometimes(0.5) else None
        match rng.choice(["budget", "budget", "exactly", "cap", "floor", "target", "sales"]):
            case "budget":
                constraints.append(bo.Budget(name, max=money, during=window, **spend))
            case "exactly":
                most = money / 4 if sometimes(0.5) else None
                constraints.append(bo.Budget(name, min=money / 4, max=most, during=window or (0, span), **spend))
            case "cap":
                constraints.append(bo.SpendRate(name, max=money / span, during=window, **spend))
            case "floor":
                constraints.append(bo.SpendRate(name, min=0.1 * money / span, during=window or (0, span), **spend))
            case "target":
                at = rng.uniform(0.3, 1) * min(horizon, 40 / pace)
                bound = {"max" if turned[number] else "min": rng.uniform(0.1, 0.9)}
                constraints.append(bo.Adoption(name, **bound, at=at, segment=segment))
            case "sales":
                rate = size * pace * spread(0.02, 0.3)
                bound = {"min": 0.05 * rate, "during": window or (0, span / 2)} if turned[number] else {"max": rate}
                constraints.append(bo.SalesRate(name, **bound, segment=segment))
    return bo.Problem(
        market=market,
        horizon=horizon,
        network=network,
        promotion=promotion,
        segments=segments,
        spillovers=spillovers,
        constraints=constraints,
    )


def _network(rng: np.random.Generator) -> tuple[object, list[str]]:
    """A network, and the names of its segments."""
    match rng.choice(["bass", "bass", "bass", "groups", "complete", "line", "ring", "random", "exact", "messages"]):
        case "bass":
            return bo.Complete(), []
        case "groups":
            finite = rng.random() < 0.3
            network = bo.Complete(6) if finite else bo.Complete(within=float(rng.choice([0, 0.5, 1])))
            return network, ["a", "b", "c"][: rng.integers(2, 4)]
        case "complete":
            return bo.Complete(int(rng.choice([2, 3, 8, 30, 200]))), []
        case "line":
            return bo.Line(), []
        case "ring":
            return bo.Ring(int(rng.integers(3, 20))), []
        case "random":
            choices = [{"degree": int(rng.integers(1, 9))}, {"mean_degree": rng.uniform(0.5, 6)}]
            return bo.RandomGraph(**[*choices, {"degrees": {0: 0.1, 1: 0.5, 9: 0.4}}][rng.integers(3)]), []
        case kind:
            nodes = int(rng.integers(4, 8) if kind == "exact" else rng.integers(10, 40))
            graph = nx.gnm_random_graph(nodes, int(1.5 * nodes), int(rng.integers(2**31)), directed=rng.random() < 0.3)
            nx.set_edge_attributes(graph, {edge: rng.uniform(0.2, 2) for edge in graph.edges}, "weight")
            names = ["a", "b"] if rng.random() < 0.3 else []
            network = bo.Graph(
                graph,
                weight=bool(rng.random() < 0.4),
                normalize=str(rng.choice(["in-degree", "in-degree", "mean-degree"])),
                model="exact" if kind == "exact" else "message-passing",
                segments={node: names[node % 2] for node in graph} if names else None,
            )
            return network, names
