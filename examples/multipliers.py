"""The central comparison: IPOPT's multipliers against the costates that shooting finds, as the mesh gets finer.

The two methods share no equations. With d nodes in an interval, the gap at the nodes falls as the step to the power
d, down to the accuracy of shooting. The plot goes to multipliers.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bassopt as bo

problem = bo.Problem(market=bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01), horizon=20)
INTERVALS, DEGREES = (4, 8, 16, 32), (2, 3, 4, 5)


def gap(shooting: bo.Plan, intervals: int, degree: int) -> float:
    """The largest difference at the collocation nodes, relative to the largest costate."""
    solver = bo.solve(problem, mesh=intervals, degree=degree).solver
    costates = shooting.costate(solver.t)
    return np.abs(solver.costates - costates).max() / np.abs(costates).max()


def main() -> None:
    shooting = bo.solve(problem, method="shooting")
    gaps = np.array([[gap(shooting, intervals, degree) for degree in DEGREES] for intervals in INTERVALS])

    print("intervals", *(f"  degree {degree}" for degree in DEGREES))
    for intervals, row in zip(INTERVALS, gaps, strict=True):
        print(f"{intervals:9}", *(f"{value:10.1e}" for value in row))
    print(f"{'order':>9}", *(f"{order:10.1f}" for order in np.log2(gaps[-2] / gaps[-1])))

    figure = Figure(layout="constrained")
    ax = figure.subplots()
    ax.loglog(INTERVALS, gaps, "o-", label=[f"degree {degree}" for degree in DEGREES])
    ax.set(title="NLP multipliers against shooting costates", xlabel="intervals", ylabel="relative gap")
    ax.set_xticks(INTERVALS, map(str, INTERVALS))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.legend()
    figure.savefig("multipliers.png")


if __name__ == "__main__":
    main()
