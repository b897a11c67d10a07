"""Seeded campaigns as a firm would state them: named channels, dates, seasons, a price or subscriptions, and limits."""

import datetime

import networkx as nx
import numpy as np
from scenarios import Dice

import bassopt as bo


class _Dice(Dice):
    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def year(self, spread: float) -> bo.Series:
        key, count = self.one_of(("monthly", 12), ("quarterly", 4))
        return bo.Series(**{key: np.exp(self.rng.normal(0, spread, count)).round(2).tolist()})


def draw(seed: int) -> bo.Problem:
    dice = _Dice([seed, 14])
    unit, month = dice.one_of(("month", 1.0), ("month", 1.0), ("week", 4.35), ("quarter", 1 / 3), ("year", 1 / 12))
    months, size, worth = dice.one_of(12, 18, 24, 36, 48, 60), dice.spread(1e4, 5e7), dice.spread(5, 3000)
    p0, q0 = dice.spread(3e-4, 5e-3) / month, dice.spread(0.03, 0.2) / month
    until = months * month * dice.one_of(1 / 3, 1 / 2, 2 / 3) if dice.sometimes(0.5) else None
    periods = dice.one_of(None, None, "month", "quarter", 4, 6, 12)
    campaign = until or months * month
    network, names = _network(dice)
    shares = [None] * len(names) if isinstance(network, bo.Graph) else [1 / max(len(names), 1)] * len(names)
    segments = [
        bo.Segment(name, share=share, p0=p0 * dice.spread(0.3, 3), q0=q0 * dice.spread(0.6, 1.5))
        for name, share in zip(names, shares, strict=True)
    ]

    # A firm thinks of spending a few percent of what the market is worth, over the campaign.
    money = size * worth * dice.spread(0.005, 0.08)
    channels = []
    for number in range(dice.one_of(1, 2, 2, 3, 3, 4, 6)):
        cost = dice.one_of(*["per-consumer"] * 6, "per-sale", "per-referral")
        key, lift = (
            ("bq", q0 * dice.spread(0.05, 0.8))
            if cost == "per-referral" or dice.sometimes(0.3)
            else ("bp", p0 * dice.spread(0.3, 5))
        )
        keys = {key: {name: lift * dice.spread(0.4, 2) for name in names} if names and dice.sometimes(0.6) else lift}
        keys["response"] = response = dice.one_of("sqrt", "hill", "hill", "logistic", "log", "root")
        keys["k"] = dice.one_of(1.5, 3, 4) if response == "root" else None
        if response == "hill" and dice.sometimes(0.3):
            keys["slope"] = dice.one_of(0.5, 0.8, *[1.5, 2.5] * (periods in (4, 6, "quarter")))
        if cost == "per-consumer" and dice.sometimes(0.6):
            keys["half_life"] = dice.spread(0.2, 4) * month
            keys["adstock_first"] = bool(periods) and dice.sometimes(0.25)
        if dice.sometimes(0.15):
            keys["cost_index"] = dice.year(0.2)
        if not isinstance(periods, str) and dice.sometimes(0.15):
            keys["during"] = dice.one_of((0, campaign / 2), (campaign / 2, campaign))
        scale = money / campaign * dice.spread(0.1, 1.5) if cost == "per-consumer" else worth * dice.spread(0.03, 0.3)
        channels.append(bo.Channel(f"channel {number}", cost=cost, scale=scale, **keys))

    earnings, price = {"margin": worth}, None
    match dice.one_of("margin", "margin", "margin", "falling", "price", "subscription"):
        case "falling":
            earnings["margin"] = bo.Series(
                t=np.array([0, 1, 2]) * months * month / 3, values=[worth, 0.8 * worth, 0.5 * worth]
            )
        case "price":
            base = worth * dice.spread(1.5, 4)
            keys = {"min": 0.8 * base, "max": 1.3 * base} if dice.sometimes(0.4) else {}
            keys |= {"learning": 0.15, "experience": size * dice.spread(0.01, 0.3)} if dice.sometimes(0.3) else {}
            earnings, price = {}, bo.Price(base=base, unit_cost=base - worth, elasticity=dice.spread(1, 4), **keys)
        case "subscription":
            churn = dice.spread(0.02, 0.1) / month
            earnings = {"margin": -worth * dice.one_of(0, 0.1, 0.3), "recurring": 1.5 * worth * churn, "churn": churn}

    objective = "adopters" if price is None and dice.sometimes(0.08) else "profit"
    constraints = [bo.Budget("total", max=money)] if objective == "adopters" or dice.sometimes(0.55) else []
    one = [dice.one_of(*channels).name]
    options = [
        bo.Budget("quarterly", max=money / campaign * 3 * month * dice.spread(1, 3), every="quarter"),
        bo.Budget("cap", max=0.3 * money, channels=one),
        bo.Budget("commitment", min=0.05 * money, channels=one),
        bo.SpendRate("rate", max=money / campaign * dice.spread(1, 4)),
        bo.Cash("funding", min=-money * dice.spread(0.02, 0.5)),
        *[bo.Ramp("smooth", min=-money / 100, max=money / 50, channels=dice.one_of(one, None))] * bool(periods),
    ]
    constraints += [constraint for constraint in options if dice.sometimes(0.12)]
    return bo.Problem(
        market=bo.Market(
            p0=p0,
            q0=q0,
            annual_discount=dice.one_of(0.05, 0.1, 0.2),
            size=size,
            adopted=dice.spread(0.01, 0.3) if dice.sometimes(0.15) else 0.0,
            season=dice.year(0.25) if dice.sometimes(0.3) else 1.0,
            **earnings,
        ),
        horizon=months * month,
        time_unit=unit,
        start=datetime.date(2027, int(dice.rng.integers(1, 13)), dice.one_of(1, 1, 1, 15)),
        network=network,
        segments=segments,
        channels=channels,
        price=price,
        promotion=bo.Promotion(until=until, periods=periods),
        constraints=constraints,
        objective=objective,
    )


def uncertain(seed: int, count: int = 6) -> bo.Problem:
    """The same launch, with draws of its size, its rates, and each lift, half-life and elasticity."""
    problem, rng = draw(seed), np.random.default_rng([seed, 15])
    given = {key: getattr(problem.market, key) for key in ("size", "p0", "q0")}
    given |= {x.key(key): getattr(x, key) for x in problem.channels for key in ("bp", "bq", "half_life")}
    given |= {"price.elasticity": problem.price.elasticity} if problem.price else {}
    draws = {key: x * rng.lognormal(0, 0.3, count) for key, x in given.items() if x and isinstance(x, float)}
    return problem.replace(draws=draws)


def _network(dice: _Dice) -> tuple[object, list[str]]:
    """A network, and the names of its segments."""
    match dice.one_of(*["bass"] * 6, "groups", "groups", "line", "complete", "random", "graph"):
        case "bass":
            return bo.Complete(), []
        case "groups":
            return bo.Complete(within=dice.one_of(0.0, 0.5)), ["young", "old", "abroad"][: dice.one_of(2, 3)]
        case "line":
            return bo.Line(), []
        case "complete":
            return bo.Complete(dice.one_of(10, 50)), []
        case "random":
            return bo.RandomGraph(mean_degree=dice.spread(2, 8)), []
    return bo.Graph(nx.barabasi_albert_graph(60, 2, int(dice.rng.integers(2**31))), model="message-passing"), []
