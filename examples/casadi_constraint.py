"""A campaign that must pay for itself early, written in CasADi: by t = 4, spend is at most 12% of the margin earned."""

import bassopt as bo

problem = bo.Problem(market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01), horizon=20)


def main() -> None:
    nlp = bo.to_casadi(problem, breaks=[4])
    spent = nlp.integral(nlp.spend["p"] + nlp.spend["q"], during=(0, 4))
    nlp.add("payback", spent - 0.12 * 1000 * nlp.adoption[nlp.at(4)] <= 0)
    plan = bo.solve(nlp)
    print(plan)
    print("spent by t = 4:", nlp.value(spent))
    print("verified:", bo.verify(plan).passed)


if __name__ == "__main__":
    main()
