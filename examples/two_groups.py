"""Two groups with a promotion for each. What is aimed at the majority reaches the minority too."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    segments=[
        bo.Segment("majority", share=0.7),
        bo.Segment("minority", share=0.3, p0=0.02, q0=0.2, bp=0.02, bq=0.2),
    ],
    spillovers=[bo.Spillover("majority", "minority", bp=0.01, bq=0.1)],
    promotion=bo.Promotion(targeted=True),
    horizon=20,
)


def main() -> None:
    plan = bo.solve(problem)
    print(plan)
    for segment in ("majority", "minority"):
        print(f"{segment}: {plan.adoption(5, segment):.0%} have adopted by t = 5")


if __name__ == "__main__":
    main()
