"""The choice of seeds, against enumeration and against the exact equations."""

import math
from functools import cache
from itertools import combinations

import networkx as nx
import numba
import numpy as np
import pytest
from seeding import enumerated, small_problem

import bassopt as bo
from bassopt.formulations.problem import Schedule
from bassopt.solvers.pontryagin import follow
from bassopt.solvers.seeding import coverage, sampling
from bassopt.solvers.seeding.coverage import Coverage
from bassopt.solvers.seeding.sampling import Sets, influencers_of, sample
from bassopt.solvers.seeding.worth import Timeline, Worth

TIES = [(0, 1, 1.0), (1, 2, 3.0), (2, 0, 0.5), (2, 3, 1.0), (3, 4, 2.0), (4, 3, 1.0), (1, 4, 0.4), (4, 5, 1.0)]
RATES = {"p0": 0.004, "q0": 0.15, "bp": 0.002, "bq": 0.03}
NAMED = {"bp": None, "bq": None}
CHANNELS = (
    bo.Channel("tv", bp={"a": 0.004}, half_life=2),
    bo.Channel("referrals", bq=0.01, cost="per-referral"),
    bo.Channel("rebate", bp=0.001, cost="per-sale"),
)


def problem(seeding=None, *, graph=None, **keys):
    """Six nodes with directed, weighted ties, in two segments. A key of the market goes there."""
    market = {key: keys.pop(key) for key in list(keys) if hasattr(bo.Market, key)}
    ties = nx.DiGraph()
    ties.add_weighted_edges_from(TIES)
    network = bo.Graph(ties, weight=True, segments=dict(enumerate("aabbab")), **graph or {})
    return bo.Problem(
        market=bo.Market(**RATES | {"margin": 1000, "discount": 0.03, "size": 12} | market),
        **{"network": network, "segments": [bo.Segment("b", q0=0.05)], "horizon": 12} | keys,
        seeding=seeding or bo.Seeding(2, cost=50),
    )


@pytest.mark.parametrize("number", [0, 1, 2, 6, 9, 18])
def test_the_seeds_are_the_best_by_enumeration(number, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_VISITS", 300_000)
    added = enumerated(stated := small_problem(number))
    plan = bo.solve(stated)
    assert added[frozenset(plan.seeds)] >= 0.99 * max(added.values())
    assert plan.seeding.profit.total == pytest.approx(added[frozenset(plan.seeds)], rel=1e-6)
    assert plan.profit - plan.baseline == pytest.approx(plan.seeding.profit.total, rel=1e-6)
    assert plan.seeding.profit.bound >= 0.99 * max(x for seeds, x in added.items() if len(seeds) == len(plan.seeds))
    same_size = [x for seeds, x in added.items() if len(seeds) == len(plan.seeds)]
    assert plan.seeding.profit.random == pytest.approx(np.mean(same_size), abs=0.01 * max(same_size))


@pytest.mark.parametrize(
    "keys",
    [
        {"promotion": bo.Promotion(targeted=True)},
        {"promotion": bo.Promotion(targeted=True, cost="per-contact"), "adopted": 0.1},
        {"horizon": math.inf, "graph": {"adopters": [3]}},
        {"channels": CHANNELS, "margin": -50, "recurring": 200, "churn": 0.1, **NAMED},
        {"margin": bo.Series(t=[0, 4, 8], values=[300, 1500, 600]), "q0": 0.0},
    ],
    ids=["targeted", "per contact", "endless", "subscriptions", "rising margin"],
)
def test_runs_tell_what_seeds_add_where_the_segments_clocks_differ(keys):
    stated = problem(**keys)
    # Each channel is on at other times, so no two clocks keep in step.
    schedule = Schedule.steps([0, 3, 7, 12], 4 * np.eye(3, 4)[:, ::-1][:, : len(stated.rate_map.channels)] + 0.2)
    graph, timeline = influencers_of(stated), Timeline(unseeded := follow(stated, schedule))
    worth = timeline.profit()
    estimate = Coverage(sample(graph, timeline.clocks, worth.deadlines, 250_000, (0,)), worth, graph)
    for seeds in ((1,), (2, 4)):
        added = follow(stated.with_seeds(map(str, seeds)), schedule).profit - unseeded.profit
        assert estimate.value(seeds) == pytest.approx(added, abs=4 * estimate.standard_error(seeds))
        assert estimate.standard_error(seeds) < 50


def test_samples_do_not_depend_on_the_number_of_threads(monkeypatch):
    graph, timeline = influencers_of(problem()), Timeline(follow(problem(), Schedule.idle(2, 12)))
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        found.append(sample(graph, timeline.clocks, timeline.profit().deadlines, 5_000, (7,)))
    assert all(map(np.array_equal, *found)) and len(found[0].weight) > 1_000


@pytest.mark.parametrize("most_enumerated", [0, 18])
def test_the_choice_mends_greedy_and_the_bound_holds(monkeypatch, most_enumerated):
    monkeypatch.setattr(coverage, "MOST_ENUMERATED", most_enumerated)
    # Node 0 lies in the most sets, but 1 and 2 lie in them all.
    members = [[0, 1], [0, 1], [0, 2], [0, 2], [1], [2]]
    sets = Sets(np.cumsum([0, *map(len, members)]), np.concatenate(members).astype(np.int32), np.ones(6), 6)
    covering = Coverage(sets, Worth(np.zeros((2, 2)), np.zeros(2), 0.25), influencers_of(problem()))
    greedy, added = covering.greedy(2)
    assert (greedy, added.tolist()) == ((0, 1), [3.75, 0.75])
    assert set(next(covering.choices(2))) == {1, 2}
    assert covering.bound(greedy) >= covering.value((1, 2)) == 5.5
    assert covering.at_random(2) == pytest.approx(np.mean([covering.value(x) for x in combinations(range(6), 2)]))


@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": [bo.Budget("total", max=230)]},
        {"margin": 0, "constraints": [bo.Adoption("target", at=8, min=0.6, segment="b")]},
        {"margin": None, "objective": "adopters", "constraints": [bo.Budget("total", max=260)]},
    ],
    ids=["one budget", "target", "adopters"],
)
def test_seeds_and_schedule_are_best_together(keys, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_VISITS", 100_000)
    stated = problem(bo.Seeding(2, cost=50, candidates=[1, 2, 5]), **keys)

    def with_adopters(seeds):
        """The same by hand: the seeds as adopters, and their cost off the budget and the profit."""
        cost = 100 * len(seeds)
        rules = [x.replace(max=x.max - cost) if x.on == "budget" else x for x in stated.constraints]
        plan = bo.solve(stated.replace(seeding=None, network=stated.network.replace(adopters=seeds), constraints=rules))
        return plan.adopters if "objective" in keys else plan.profit - cost

    plan = bo.solve(stated)
    best = max(with_adopters(seeds) for size in range(3) for seeds in combinations((1, 2, 5), size))
    assert (plan.adopters if "objective" in keys else plan.profit) == pytest.approx(best, rel=1e-6)
    assert plan.seeds and bo.verify(plan).passed


@pytest.mark.usefixtures("few_runs")
class TestTargets:
    TARGET = bo.Adoption("target", at=8, min=0.55)

    @pytest.mark.parametrize("keys", [{}, {"channels": CHANNELS[:1], **NAMED}], ids=["p and q", "named"])
    def test_seeds_alone_may_meet_one(self, keys):
        plan = bo.solve(problem(bo.Seeding(4, cost=0.01), margin=0, constraints=[self.TARGET], **keys))
        assert len(plan.seeds) == 2 and plan.spent == pytest.approx(0.04)
        assert plan.constraints["target"].value > 0.55 and bo.verify(plan).passed

    def test_one_that_needs_seeds_is_met_or_says_what_they_reach(self):
        stated = problem(margin=0, constraints=[self.TARGET, bo.Budget("total", max=210)])
        with pytest.raises(bo.InfeasibleError):
            bo.solve(stated.replace(seeding=None))
        assert bo.solve(stated).seeding.without_seeds is None
        with pytest.raises(bo.InfeasibleError, match=r"the most that can be reached .* with 2 seeds"):
            bo.solve(stated.assign({"constraint.target.min": 0.95}))

    def test_two_share_the_seeds(self):
        # Stars of four nodes, ten in one segment and twenty in the other. Each hub brings in nearly all of its own.
        stars = nx.disjoint_union_all([nx.star_graph(3)] * 30)
        graph = bo.Graph(stars, segments={node: "ab"[node >= 40] for node in stars}, model="message-passing")
        targets = [bo.Adoption("a", at=12, min=0.28, segment="a"), bo.Adoption("b", at=12, min=0.24, segment="b")]
        idle = {"p0": 0, "q0": 1, "bp": 0, "bq": 0, "margin": 0, "segments": ()}
        plan = bo.solve(problem(bo.Seeding(16, cost=1), network=graph, constraints=targets, **idle))
        assert sorted(int(seed) >= 40 for seed in plan.seeds) == [False] * 3 + [True] * 5

    def test_a_cap_leaves_room_for_a_weaker_seed(self):
        stated, idle = problem(bo.Seeding(1, candidates=[2, 4])), Schedule.idle(2, 12)
        reached = {seed: follow(stated.with_seeds([seed]), idle).adoption(12).sum() for seed in "24"}
        cap = bo.Adoption("cap", at=12, max=np.mean(list(reached.values())))
        assert bo.solve(stated.replace(constraints=[cap])).seeds == (min(reached, key=reached.get),)


@pytest.mark.usefixtures("few_runs")
def test_no_seed_is_chosen_that_would_lose_money():
    stated = problem(bo.Seeding(2, cost=1e5))
    plan = bo.solve(stated)
    assert plan.seeds == () and plan.profit == pytest.approx(bo.solve(stated.replace(seeding=None)).profit)
    assert "none of the 2 allowed" in str(plan)


@cache
def exact_seeds():
    return set(bo.solve(problem(constraints=[bo.Budget("total", max=230)])).seeds)


@pytest.mark.usefixtures("few_runs")
@pytest.mark.parametrize("model", ["message-passing", "simulated"])
def test_other_models_agree_with_the_exact_equations(model):
    plan = bo.solve(problem(graph={"model": model, "runs": 4_000}, constraints=[bo.Budget("total", max=230)]))
    exact = problem().with_seeds(plan.seeds)
    error = 4 * plan.simulated.standard_error
    assert plan.simulated.profit == pytest.approx(follow(exact, plan.schedule).profit, abs=error)
    assert plan.baseline == pytest.approx(follow(exact.unseeded, Schedule.idle(2, 12)).profit, rel=0.1)
    assert set(plan.seeds) == exact_seeds()
    assert plan.spent == pytest.approx(230) and bo.verify(plan).passed


@pytest.mark.usefixtures("few_runs")
class TestCliques:
    """Within a clique, message passing has word of mouth start itself, so it sees no use in seeds."""

    @staticmethod
    def stated(model):
        cliques = nx.disjoint_union_all([nx.complete_graph(8)] * 3)
        market = bo.Market(p0=0.005, q0=1, bp=1e-4, bq=1e-3, margin=1000, discount=0.05, size=24)
        graph = bo.Graph(cliques, model=model, runs=500)
        return bo.Problem(market=market, network=graph, horizon=20, seeding=bo.Seeding(4, cost=2500))

    def test_runs_go_on_until_each_has_a_seed(self):
        plan = bo.solve(self.stated("simulated"))
        assert sorted(int(seed) // 8 for seed in plan.seeds) == [0, 1, 2]
        assert plan.profit == bo.simulate(plan, runs=500, seed=0).profit
        assert "No schedule for these seeds earns more" in " ".join(str(plan).split())

    def test_message_passing_warns_of_the_seeds_that_it_overlooks(self):
        plan = bo.solve(self.stated("message-passing"))
        assert not plan.seeds and any("3 in place of 0" in warning for warning in plan.stored_warnings)
