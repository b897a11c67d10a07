"""The infinite line, where each consumer hears from two neighbours only."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    network=bo.Line(),
    horizon=20,
)


def main() -> None:
    # What it costs to plan for the Bass model when word of mouth is this local.
    print(bo.compare({"line": problem, "Bass": problem.replace(network=bo.Complete())}))


if __name__ == "__main__":
    main()
