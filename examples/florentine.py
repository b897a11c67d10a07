"""A small real network, by its exact equations: marriages among 15 Florentine families."""

import networkx as nx

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.Graph(nx.florentine_families_graph()),
    horizon=20,
)


def main() -> None:
    plan = bo.solve(problem)
    print(plan)
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
