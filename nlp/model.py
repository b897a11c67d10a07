"""A small network and a campaign, joined at one time. Every NLP and both exports repeat this at each node."""

import operator
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import casadi as ca

from bassopt.formulations.arrays import Expression
from bassopt.formulations.campaign import Campaign, Function, Instant
from bassopt.formulations.campaign.campaign import Apply
from bassopt.formulations.campaign.responses import Linear
from bassopt.formulations.networks.interface import Equations, Point, Vector
from bassopt.nlp.cache import LRUCache
from bassopt.nlp.dynamics import Dynamics, column
from bassopt.nlp.tracing import trace

# An exposure below this share of the market no longer scales the modifier.
_LEAST_EXPOSURE = 1e-10


class Inputs(NamedTuple):
    """What the model reads at a node beside its states, as symbols, numbers or slices of one vector.

    `weight`, `numbers` and `constants` come once for each draw. The rest are for a stand-in, and otherwise empty:
    an `offset` on its aggregates, a `nudge` on the rates in its dynamics that is 0 and only there for its gradient,
    a `boost` by which those dynamics feel more, or less, of each rate's change from the `reference`,
    and the term `modifier · ((rates, effort, level) - reference)`, which shrinks as the stand-in's exposures fall
    below `exposure`. One for a campaign's draws also has a `residual` on its outputs, and a `reach` for each effort
    and level: the change at which the modifier's worth peaks.
    """

    effort: Any
    level: Any
    offset: Any = ()
    nudge: Any = ()
    t: Any = ()
    weight: Any = ()
    numbers: Any = ()
    constants: Any = ()
    boost: Any = ()
    modifier: Any = ()
    reference: Any = ()
    exposure: Any = ()
    residual: Any = ()
    reach: Any = ()


class Columns(NamedTuple):
    """Where the model's outputs lie: the `campaign`'s own come first."""

    campaign: slice
    modifier: slice
    exposure: slice
    rates: slice


class Node(NamedTuple):
    rhs: Vector
    outputs: Vector
    exposure: Vector
    rates: Vector


def node_of(
    equations: Equations,
    campaign: Campaign,
    x: Vector,
    given: Inputs,
    ops: Any,
    *,
    is_stand_in: bool = False,
    apply: Apply = Function.__call__,
) -> Node:
    """One draw's equations in any modelling language. The network's states come before the campaign's own."""
    size, segments = len(equations.start), len(campaign.rates.segments)
    point = Point(x[:size], given.constants, ops.exp)
    totals = [term for aggregate in equations.aggregates(point) for term in aggregate]
    if is_stand_in:
        totals = [total + offset for total, offset in zip(totals, given.offset, strict=True)]
    adoption, advertising, word_of_mouth = (totals[i * segments : (i + 1) * segments] for i in range(3))
    now = Instant(given.t[0], given.effort, given.level, x[size:], adoption, advertising, word_of_mouth)
    terms = campaign.terms(now, given.numbers, ops, apply)
    rates = felt = [*terms.p, *terms.q]
    if is_stand_in:
        parts = zip(rates, given.nudge, given.boost, given.reference, strict=False)
        felt = [rate + nudge + boost * (rate - reference) for rate, nudge, boost, reference in parts]
    rhs = [*equations.dynamics(point, felt[:segments], felt[segments:]), *terms.state_rates]
    outputs = [*map(operator.add, terms.outputs, given.residual)] or terms.outputs
    return Node(rhs, outputs, totals[segments:], rates)


class Model:
    """`dynamics` has each of so many `draws` in turn as its states, and their weighted mean as its outputs.

    `slots` says where each input lies, and `columns` each output.
    """

    def __init__(self, equations: Equations, campaign: Campaign, draws: int, is_stand_in: bool, is_drawn: bool) -> None:
        segments, channels = len(campaign.rates.segments), campaign.controls
        numbers = len(campaign.numbers(campaign.base[0], campaign.matrix[0]))
        shared = draws, draws * numbers, draws * len(equations.constants)
        k, modified = segments * is_stand_in, 2 * (segments + channels) * is_stand_in
        drawn = is_drawn * campaign.outputs.size, is_drawn * 2 * channels
        sizes = Inputs(channels, channels, 3 * k, 2 * k, 1, *shared, 2 * k, modified, modified, 2 * k, *drawn)
        self.slots = Inputs(*_slices(sizes))
        self.columns = Columns(*_slices([campaign.outputs.size, 1, 2 * segments, 2 * segments]))

        inputs = ca.SX.sym("inputs", sum(sizes))
        x = ca.SX.sym("x", draws * (len(equations.start) + len(campaign.start)))
        given = Inputs(*(inputs.elements()[slot] for slot in self.slots))
        each = zip(*(_parts(whole, draws) for whole in (x.elements(), given.numbers, given.constants)), strict=True)
        nodes = [
            node_of(equations, campaign, own, given._replace(numbers=n, constants=c), ca, is_stand_in=is_stand_in)
            for own, n, c in each
        ]
        outputs, exposure, rates = (
            sum(weight * column(node[part]) for weight, node in zip(given.weight, nodes, strict=True))
            for part in (1, 2, 3)
        )
        modifier = _modifier(nodes[0], given, campaign) if is_stand_in else 0.0
        self.dynamics = Dynamics(
            x,
            inputs,
            self.slots.nudge.stop,
            column([rate for node in nodes for rate in node.rhs]),
            column([outputs, modifier, exposure, rates]),
            column([0.0] if campaign.additions.network else nodes[0].outputs[campaign.outputs.adoption]),
            ca.sum1(rates),
            ([False] * len(equations.start) + [True] * len(campaign.start)) * draws,
        )


def _modifier(node: Node, given: Inputs, campaign: Campaign) -> Expression:
    """A rate is worth less when fewer are exposed to it. A fixed worth could be earned without bound."""
    segments = len(given.exposure) // 2
    now = column(node.exposure) - column(given.offset[segments:])
    now, then = (ca.vertcat(part, ca.sum1(part[:segments])) + _LEAST_EXPOSURE for part in (now, column(given.exposure)))
    ratios = 2 * now / (now + then)
    shares = ca.vertcat(ratios[:-1], ca.repmat(ratios[-1], 2 * len(given.effort)))
    change = column([*node.rates, *given.effort, *given.level]) - column(given.reference)
    for place, (law, reach) in enumerate(zip(2 * campaign.laws, given.reach, strict=False), 2 * segments):
        # No cost outgrows a linear worth of a control that is its own level, such as a price.
        if isinstance(law, Linear):
            change[place] -= ca.sign(given.modifier[place]) * change[place] ** 2 / (2 * reach)
    return ca.dot(column(given.modifier) * shares, change)


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def _parts(whole: Vector, count: int) -> list[Vector]:
    return [whole[part] for part in _slices([len(whole) // count] * count)]


_MODELS: LRUCache[Model] = LRUCache(32)


def model_for(
    equations: Equations, campaign: Campaign, draws: int, *, is_stand_in: bool, is_drawn: bool = False
) -> Model:
    # A user's function may read values that have changed since it was last traced.
    custom = [trace(function).serialize() for function in campaign.functions]
    structure = (equations.structure, campaign.structure, draws, is_drawn, *custom)
    return _MODELS.get(structure, lambda: Model(equations, campaign, draws, is_stand_in, is_drawn))
