"""The result of `feedback`: a policy, in words, as a short table, and as heat maps."""

import math
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.display import words
from bassopt.display.axes import Draw, finish, money_label, panels, time_label
from bassopt.display.courses import span
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.display.words import brief, number, percent
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.promotion import MAX_PERIODS
from bassopt.results.plan import Plan
from bassopt.solvers.feedback.observations import describe, locate
from bassopt.solvers.feedback.rule import Rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# How far a policy and a plan may differ in profit by the errors of their methods alone.
AGREEMENT = 1e-4
MOST_ROWS, COLUMNS = 11, 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(Readable):
    """A promotion that reacts to what the firm can `observe`, its expected `profit`, and the best `open_loop` plan.

    `problem` and `warnings` are as for a plan. `is_global` is false where the policy is known only to be a local
    optimum.
    """

    problem: Problem
    observe: str
    profit: float
    open_loop: Plan
    is_global: bool
    rule: Rule
    warnings: tuple[str, ...] = ()

    @property
    def open_loop_profit(self) -> float:
        """The profit of the best plan that doesn't react."""
        return self.open_loop.profit

    @property
    def advantage(self) -> float | None:
        """What reacting adds, as a fraction of the open-loop profit, or None where that is 0."""
        return (self.profit - self.open_loop_profit) / abs(self.open_loop_profit) if self.open_loop_profit else None

    @property
    def agrees(self) -> bool | None:
        """On the infinite network, where there is nothing to react to, whether the plan earns the global optimum."""
        if len(self.rule.stride):
            return None
        noise = 1e-9 * self.problem.size * self.problem.compiled.margin
        return math.isclose(self.profit, self.open_loop_profit, rel_tol=AGREEMENT, abs_tol=noise)

    def level(self, t: ArrayLike, seen: Any) -> dict[str, Any]:
        """Each channel's level, the paper's s, at times `t` in one state.

        The state `seen` is a count of adopters. Where the firm sees who they are, it is a list of nodes or, on a
        complete network, a mapping from segment to count. On the infinite network it is the fraction that has adopted.
        """
        rows, weights = locate(self.problem, self.rule, seen)
        return self.open_loop._by_channel(weights @ self._levels(t, rows))

    def spend(self, t: ArrayLike, seen: Any) -> dict[str, Any]:
        """Each channel's spend per unit of time, for the whole market. `t` and `seen` are as for `level`."""
        rows, weights = locate(self.problem, self.rule, seen)
        if np.isnan(audience := self.rule.audience[rows]).any():
            raise InputError("the spend depends on the contacts, which a count doesn't reveal. Ask for the level.")
        return self.open_loop._by_channel(self.problem.size * weights @ (audience * self._levels(t, rows)))

    def table(self, periods: int = 12) -> "pd.DataFrame":
        """A row for each of `periods` equal periods and each state, with each channel's spend rate in its middle.

        With per-contact cost it has the level, the amount to pay for each contact, in place of the spend rate.
        """
        import pandas as pd

        return pd.DataFrame(self.columns(periods))

    def columns(self, periods: int = 12) -> dict[str, list[Any]]:
        """The columns of `table`, as lists."""
        if not (isinstance(periods, Integral) and 1 <= periods <= MAX_PERIODS):
            raise InputError(f"periods is {periods!r}, but it should be a whole number from 1 to {MAX_PERIODS}.")
        rows, states = describe(self.problem, self.rule)
        edges = np.linspace(0, self._span, periods + 1)
        amounts = self._amounts((edges[:-1] + edges[1:]) / 2, rows).reshape(periods * len(rows), -1)
        return {
            "start": edges[:-1].repeat(len(rows)).tolist(),
            "end": edges[1:].repeat(len(rows)).tolist(),
            **{name: column * periods for name, column in states.items()},
            **dict(zip(self.problem.rate_map.channels, amounts.T.tolist(), strict=True)),
        }

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as `bassopt feedback --json` prints them."""
        keys = ("profit", "open_loop_profit", "advantage", "observe", "is_global", "agrees")
        return {key: getattr(self, key) for key in keys} | {"warnings": list(self.warnings)}

    def summary(self) -> Summary:
        return Summary(answer(self), guide(self))

    def plot(self, ax: Any = None) -> Any:
        """Draw heat maps of both channels, by time and adoption, on the axes `ax` or in a new figure."""
        return panels(ax, *charts(self))

    @property
    def _span(self) -> float:
        """The time that tables and charts cover."""
        return self.problem.campaign if math.isfinite(self.problem.campaign) else span(self.open_loop.course)

    def _levels(self, t: ArrayLike, rows: Indices) -> Array:
        return self.rule.levels(self.open_loop._times(t), rows, self.problem.promotion.law)

    def _amounts(self, t: ArrayLike, rows: Indices) -> Array:
        """What a manager sets, [..., row, channel]: the spend rate or, with per-contact cost, the level."""
        if self.problem.promotion.per_contact:
            return self._levels(t, rows)
        return np.asarray(self.problem.size * self.rule.audience[rows] * self._levels(t, rows))


def answer(policy: Policy) -> str:
    earns = words.money(policy.problem, policy.profit) + words.per_consumer(policy.problem)
    fixed = words.money(policy.problem, policy.open_loop_profit, like=policy.profit)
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


def guide(policy: Policy) -> Summary:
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
    unit = words.in_currency(policy.problem, _unit(policy))
    return Summary(f"Advertising / word of mouth, as {unit}{_averaged(policy)}:", Grid(rows, header, ">"))


def charts(policy: Policy) -> list[Draw]:
    return [partial(draw_heat_map, policy=policy, kind=kind) for kind in range(len(words.CHANNELS))]


def draw_heat_map(ax: "Axes", policy: Policy, kind: int) -> None:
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
    ax.figure.colorbar(mesh, ax=ax, label=money_label(policy.problem, _unit(policy))).outline.set_visible(False)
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


def _by_adoption(policy: Policy, t: Array) -> tuple[Array, Array]:
    """The counts or fractions, and the mean amount [time, those, kind] over the states that have each."""
    problem, adoption = policy.problem, policy.rule.adoption
    values, group = np.unique(adoption, return_inverse=True)
    kept = np.unique(np.searchsorted(values, np.linspace(values[0], 1, 201) - 1e-12))
    rows = np.flatnonzero(np.isin(group, kept))
    place = np.searchsorted(kept, group[rows])
    kinds = np.array([problem.rate_map.select([kind]) for kind in words.CHANNELS]).T
    if problem.promotion.per_contact:
        kinds *= problem.rate_map.audience[:, None]
    totals = [[np.bincount(place, column) for column in (policy._amounts(time, rows) @ kinds).T] for time in t]
    nodes = getattr(problem.network, "nodes", None) or 1
    return nodes * values[kept], np.swapaxes(np.array(totals) / np.bincount(place), 1, 2)


def _unit(policy: Policy) -> str:
    per_time = words.per_time(policy.problem)
    return f"spend per contact {per_time}" if policy.problem.promotion.per_contact else f"spend {per_time}"


def _averaged(policy: Policy) -> str:
    states = len(policy.rule.adoption)
    if len(np.unique(policy.rule.adoption)) == states:
        return ""
    return f", averaged over the states with each count (the full table has all {brief(states)})"
