"""A solver of your own: Bonmin picks the two of six periods in which advertising may exceed a small retainer."""

import casadi

import bassopt as bo

market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
problem = bo.Problem(market=market, horizon=20, promotion=bo.Promotion(periods=6))


def main() -> None:
    nlp = bo.to_casadi(problem)
    booked = nlp.variable("booked", 6, min=0, max=1, integer=True)
    nlp.add("retainer", nlp.period_spend["p"] <= 0.25 + 20 * booked)
    nlp.add("slots", casadi.sum1(booked) <= 2)

    solver = casadi.nlpsol("slots", "bonmin", nlp.program, {"discrete": nlp.discrete, "print_time": False})
    plan = bo.from_casadi(nlp, solver(**nlp.arguments))
    print(plan)
    print("booked:", nlp.value(booked).round())
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
