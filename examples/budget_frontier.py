"""What each budget can earn. The slope of that frontier is the budget's shadow price."""

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01),
    horizon=20,
    constraints=[bo.Budget("total", max=30)],
)


def main() -> None:
    print("budget  spent  profit  price")
    plan = None
    for budget in (5, 10, 20, 40, 60, 80, 100):
        plan = bo.solve(problem.assign({"constraint.total.max": budget}), guess=plan)
        print(f"{budget:6} {plan.spent:6.1f} {plan.profit:7.1f} {plan.constraints['total'].shadow_price:6.2f}")
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
