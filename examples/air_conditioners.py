"""From a sales history to a plan: US room air conditioners, 1949 to 1961 (Mahajan, Mason and Srinivasan 1986).

The sales are real, and in thousands, so money is in thousands of dollars. The margin of $30 a unit, the discount and
both lifts are assumed, for the sake of the example: the data say nothing of them.
"""

from pathlib import Path

import bassopt as bo

SALES = Path(__file__).with_name("air_conditioners.csv")

# Assumed: $1 million a year raises p by 50% if spent on advertising, or q by 20% if spent on referrals.
fit = bo.fit(SALES, lift={"p": (1000, 0.5), "q": (1000, 0.2)})
problem = fit.problem(margin=30, annual_discount=0.1, horizon=10, draws=200)


def main() -> None:
    print(fit, "The margin, the discount and the lifts are assumed.", sep="\n\n", end="\n\n")
    plan = bo.solve(problem)
    print(plan)
    print("verified:", bo.verify(plan).passed)
    launch = bo.solve(fit.problem(margin=30, annual_discount=0.1, horizon=23, at_launch=True))
    print(f"From the launch in 1949, the best plan would have gained {launch.gain:.0%}.")


if __name__ == "__main__":
    main()
