"""An infinite random graph, for when only the number of contacts is known."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.RandomGraph(degrees={1: 0.4, 3: 0.4, 10: 0.2}),
    horizon=20,
)


def main() -> None:
    print(bo.solve(problem))


if __name__ == "__main__":
    main()
