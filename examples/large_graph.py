"""A graph too large for the exact equations: message passing, with a simulation and an upper bound.

Give it a file of your own, as in `python large_graph.py friends.csv`. Without one it takes the largest graph that
NetworkX ships, the 77 characters of Les Miserables.
"""

import sys

import networkx as nx

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.Graph(nx.les_miserables_graph(), model="message-passing"),
    horizon=20,
)


def main(file: str | None = None) -> None:
    plan = bo.solve(problem.replace(network=bo.read_graph(file)) if file else problem)
    print(plan)


if __name__ == "__main__":
    main(*sys.argv[1:])
