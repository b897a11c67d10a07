"""When reacting to sales is worth the trouble. It draws feedback.png, the figure of docs/feedback.md."""

import math

from matplotlib.figure import Figure

import bassopt as bo

market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
NODES = (3, 10, 30, 100, 1000)
HORIZONS = {"a horizon of 20": 20, "no horizon": math.inf}


def main() -> None:
    figure = Figure(figsize=(5.6, 3.4), layout="constrained")
    ax = figure.subplots()
    for label, horizon in HORIZONS.items():
        problems = [bo.Problem(market=market, network=bo.Complete(nodes), horizon=horizon) for nodes in NODES]
        advantages = [bo.feedback(problem).advantage for problem in problems]
        print(f"{label}:", *(f"{gain:.2%} on {nodes}" for gain, nodes in zip(advantages, NODES, strict=True)), sep="  ")
        ax.loglog(NODES, advantages, "o-", label=label)
    ax.set_title("What reacting adds to the best fixed plan", loc="left", fontweight="bold")
    ax.set(xlabel="consumers, on a complete network", ylabel="extra profit")
    ax.set_xticks(NODES, [f"{nodes:,}" for nodes in NODES])
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.minorticks_off()
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig("feedback.png", dpi=110)


if __name__ == "__main__":
    main()
