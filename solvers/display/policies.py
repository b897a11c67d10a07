"""A policy in words, as a short table, and as heat maps."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.display import words
from bassopt.solvers.display.axes import Draw, finish, time_label
from bassopt.solvers.display.summary import Grid, Summary
from bassopt.solvers.display.words import brief, number, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bassopt.solvers.policy import Policy

MOST_ROWS, COLUMNS = 11, 5


def summary(policy: "Policy") -> Summary:
    return Summary(answer(policy), guide(policy))


def answer(policy: "Policy") -> str:
    earns = number(policy.profit, like=policy.profit) + words.per_consumer(policy.problem)
    fixed = number(policy.open_loop_profit, like=policy.profit)
    if policy.agrees is not None:
        verdict = "agrees: it is the global optimum" if policy.agrees else f"does NOT agree: it earns only {fixed}"
        return (
            "An infinite market leaves nothing to chance, so reacting adds nothing. "
            f"The HJB equation, a global method, gives a profit of {earns}. The open-loop plan {verdict}."
        )
    seen = "how many have adopted" if policy.observe == "count" else "who has adopted"
    adds = "" if policy.advantage is None else f": an advantage of {percent(policy.advantage)}"
    return (
        f"Reacting to {seen} earns {earns} on average, against {fixed} for the best plan fixed in advance{adds}. "
        + (
            "No such policy earns more."
            if policy.is_global
            else "This policy is a local optimum, reached from that plan."
        )
    )


def guide(policy: "Policy") -> Summary:
    """Advertising and word of mouth at a few times, by the adoption so far."""
    t = np.linspace(0, policy._span, COLUMNS + 1)[:-1]
    seen, amounts = _by_adoption(policy, t)
    shown = np.abs(seen - np.linspace(seen[0], seen[-1], MOST_ROWS)[:, None]).argmin(axis=1)
    finite, money = policy.agrees is None, partial(number, digits=4, like=amounts.max())
    rows = [
        (
            f"{seen[row]:,.0f}" if finite else f"{seen[row]:.0%}",
            *(f"{money(p)} / {money(q)}" for p, q in amounts[:, row]),
        )
        for row in np.unique(shown)
    ]
    header = ("Adopters" if finite else "Adoption", *(words.moment(policy.problem, time) for time in t))
    return Summary(f"Advertising / word of mouth, as {_unit(policy)}{_averaged(policy)}:", Grid(rows, header, ">"))


def charts(policy: "Policy") -> list[Draw]:
    return [partial(draw_heat_map, policy=policy, kind=kind) for kind in range(len(words.CHANNELS))]


def draw_heat_map(ax: "Axes", policy: "Policy", kind: int) -> None:
    """One kind of channel by time and adoption, under the path that the open-loop plan expects."""
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator

    edges = np.linspace(0, policy._span, 61)
    t, finite = (edges[:-1] + edges[1:]) / 2, policy.agrees is None
    seen, amounts = _by_adoption(policy, t)
    shade = amounts[..., kind].T
    # A last push where sales lag dwarfs the usual spend, which an even scale would wash out.
    scale = PowerNorm(0.5, 0, shade.max() or 1)
    mesh = ax.pcolormesh(t, seen, shade, cmap=("Blues", "Oranges")[kind], norm=scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_unit(policy)).outline.set_visible(False)
    expected = policy.open_loop.adoption(edges) * seen[-1]
    ax.plot(edges, expected, "--", color="black", linewidth=1, label="expected under the fixed plan")
    if finite:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_ylim(seen[0], 1)
    title = list(words.CHANNELS.values())[kind].capitalize()
    finish(
        ax, title, time_label(policy.problem), "adopters so far" if finite else "adoption so far", percent=not finite
    )
    ax.grid(False)
    ax.legend(loc="upper left", fontsize=8, framealpha=0.8, edgecolor="none")


def _by_adoption(policy: "Policy", t: Array) -> tuple[Array, Array]:
    """The counts or fractions, and the mean amount [time, those, kind] over the states that have each."""
    problem, adoption = policy.problem, policy.rule.adoption
    values, group = np.unique(adoption, return_inverse=True)
    kept = np.unique(np.searchsorted(values, np.linspace(values[0], 1, 201) - 1e-12))
    rows = np.flatnonzero(np.isin(group, kept))
    place = np.searchsorted(kept, group[rows])
    kinds = np.array([problem.rates.select([kind]) for kind in words.CHANNELS]).T
    if problem.promotion.per_contact:
        kinds *= problem.rates.audience[:, None]
    totals = [[np.bincount(place, column) for column in (policy._amounts(time, rows) @ kinds).T] for time in t]
    nodes = getattr(problem.network, "nodes", None) or 1
    return nodes * values[kept], np.swapaxes(np.array(totals) / np.bincount(place), 1, 2)


def _unit(policy: "Policy") -> str:
    per_time = words.per_time(policy.problem)
    return f"spend per contact {per_time}" if policy.problem.promotion.per_contact else f"spend {per_time}"


def _averaged(policy: "Policy") -> str:
    states = len(policy.rule.adoption)
    if len(np.unique(policy.rule.adoption)) == states:
        return ""
    return f", averaged over the states with each count (the full table has all {brief(states)})"
