"""A health programme: whom to enrol first, and what to spend after that, to reach half of six villages in two years.

Nothing is earned, so the best plan is the cheapest that meets the target. Training a peer educator costs 400, and she
adopts at once. The villages are generated: close-knit, with a few ties between them.
"""

import networkx as nx

import bassopt as bo

villages = nx.planted_partition_graph(6, 40, 0.1, 0.002, seed=3)

problem = bo.Problem(
    market=bo.Market(p0=0.003, q0=0.05, bp=0.002, bq=0.02, margin=0, discount=0, size=len(villages)),
    network=bo.Graph(villages),
    horizon=24,
    time_unit="month",
    currency="$",
    constraints=[bo.Adoption("coverage", at=24, min=0.5)],
    seeding=bo.Seeding(30, cost=400),
)


def main() -> None:
    plan = bo.solve(problem)
    print(plan)
    print(plan.table(periods=4).round(2))


if __name__ == "__main__":
    main()
