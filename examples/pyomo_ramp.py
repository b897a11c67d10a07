"""A limit on how much the total spend may change from one quarter to the next, written in Pyomo."""

import pyomo.environ as pyo

import bassopt as bo

problem = bo.Problem(
    market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, annual_discount=0.12, size=10_000),
    horizon=24,
    time_unit="month",
    start="2027-01-01",
    promotion=bo.Promotion(periods=8),
)


def main() -> None:
    model = bo.to_pyomo(problem)

    @model.Constraint(range(1, 8))
    def ramp(m, quarter):
        change = sum(m.period_spend[c, quarter] - m.period_spend[c, quarter - 1] for c in m.channels)
        return pyo.inequality(-25_000, change, 25_000)

    plan = bo.solve(model)
    print(plan.table())
    for quarter, price in plan.constraints["ramp"].shadow_price.items():
        print(f"into quarter {quarter + 1}: {price:7.3f}")
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
