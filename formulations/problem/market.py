"""Who buys, how fast, and what a sale is worth."""

from dataclasses import KW_ONLY, dataclass

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.series import Varying, levels_of
from bassopt.formulations.problem.table import Fraction, Name, NonNegative, Positive, Table

COEFFICIENTS = ("p0", "q0", "bp", "bq")


@dataclass(frozen=True, kw_only=True)
class Market(Table):
    """Who buys, how fast, and what a sale is worth.

    Consumers adopt by themselves at the rate `p = p0 + bp r(s_p)`, and by word of mouth at `q = q0 + bq r(s_q)`. Here
    `r` is the promotion's response, and `s_p` and `s_q` are the levels of spend.

    Args:
        p0: The rate of innovation with no promotion, per unit of time.
        q0: The rate of imitation with no promotion.
        bp: How far advertising raises p. Leave it out with named channels.
        bq: How far promoting word of mouth raises q. Leave it out with named channels.
        margin: The profit on one sale: a number or a `Series`. Leave it out with a `Price`.
        discount: A continuous discount rate per unit of time. Give this or `annual_discount`.
        annual_discount: An effective yearly rate. It needs the problem's `time_unit`.
        size: The number of consumers.
        adopted: The chance that a consumer has adopted by t = 0.
        season: A number or a `Series` that multiplies p and q.
        recurring: The margin on an active customer per unit of time.
        churn: The rate at which active customers leave.
        active: The number of active customers at t = 0.
    """

    title = "market"

    p0: NonNegative | None = None
    q0: NonNegative | None = None
    bp: NonNegative | None = None
    bq: NonNegative | None = None
    margin: Varying | None = None
    discount: NonNegative | None = None
    annual_discount: NonNegative | None = None
    size: Positive = 1.0
    adopted: Fraction = 0.0
    season: Varying = 1.0
    recurring: NonNegative = 0.0
    churn: NonNegative = 0.0
    active: NonNegative = 0.0

    def check(self) -> None:
        if (self.discount is None) == (self.annual_discount is None):
            raise InputError('market needs exactly one of "discount" (0 for none) and "annual_discount".')
        if (least := min(levels_of(self.season))) < 0:
            raise InputError(f"market.season is {least:g}, but it multiplies the rates, so it should be 0 or more.")
        if (least := min(levels_of(self.margin or 0.0))) < 0 and not self.recurring:
            raise InputError(
                f"market.margin is {least:g}, but it should be greater than or equal to 0, unless market.recurring "
                "earns it back."
            )
        # Closer to 1 than this, those who are left are mostly rounding.
        if self.adopted > 1 - 1e-7:
            raise InputError(f"market.adopted is {self.adopted:.12g}, so nobody is left to buy. Give a lower fraction.")


@dataclass(frozen=True)
class Segment(Table):
    """A group of consumers with rates of its own. Any rate that is left out is the market's.

    Args:
        name: Its name. On a graph, one of the nodes' labels.
        share: Its share of the market. On a graph it is counted, and may be left out.
        p0: Its rate of innovation with no promotion.
        q0: Its rate of imitation with no promotion.
        bp: How far advertising raises its p.
        bq: How far promoting word of mouth raises its q.
    """

    title = "segment"

    name: Name
    _: KW_ONLY
    share: Fraction | None = None
    p0: NonNegative | None = None
    q0: NonNegative | None = None
    bp: NonNegative | None = None
    bq: NonNegative | None = None

    def check(self) -> None:
        if self.share == 0:
            raise InputError(f"{self.key('share')} is 0. Give it a positive share, or remove the segment.")


@dataclass(frozen=True)
class Spillover(Table):
    """Promotion aimed at one segment also moves another, at no extra cost. It needs `promotion.targeted`.

    Args:
        source: The segment that the promotion is aimed at.
        target: The segment that it also reaches.
        bp: How far the source's advertising raises the target's p.
        bq: How far the source's promotion of word of mouth raises the target's q.
    """

    title = "spillover"

    source: Name
    target: Name
    _: KW_ONLY
    bp: NonNegative = 0.0
    bq: NonNegative = 0.0

    def check(self) -> None:
        if self.source == self.target:
            raise InputError(f'a spillover from "{self.source}" to itself is that segment\'s own bp and bq. Set those.')
