"""A ring of 8 consumers, solved by each method in turn."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.Ring(8),
    horizon=20,
)


def main() -> None:
    print(bo.compare(problem))


if __name__ == "__main__":
    main()
