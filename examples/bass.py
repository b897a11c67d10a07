"""The infinite complete network, which is the Bass model: everyone influences everyone."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    horizon=20,
)


def main() -> None:
    plan = bo.solve(problem)
    print(plan)
    print(plan.table(periods=5))
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
