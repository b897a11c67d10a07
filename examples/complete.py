"""A complete network of 6 consumers. The smaller a group, the more a promotion adds."""

import math

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.Complete(6),
    horizon=math.inf,
)


def main() -> None:
    print(bo.solve(problem))
    print(bo.sweep(problem, {"network.nodes": [2, 6, 12]}))


if __name__ == "__main__":
    main()
