"""A claim's development as ratios between its successive incurred and paid amounts."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self, final

import numpy as np

from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Development, Draws, Floats, Movements, NewClaims
from bayes_reserve.blocks.common.calendar import Calendar
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.link_ratios.cells import FEW_RATIOS, VectorCells, paths_of
from bayes_reserve.blocks.link_ratios.forward.cells import ForwardCells
from bayes_reserve.blocks.link_ratios.vectors import STRUCTURES
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.excess import THRESHOLD, Threshold, thresholds
from bayes_reserve.claims.history import has_case_reserve_history
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.first_amounts import AMOUNTS
from bayes_reserve.errors import (
    InputError,
    require_choice,
    require_flags,
    require_positive,
    require_type,
    require_whole,
)

LinkRatioCells = VectorCells | ForwardCells

_MOST_POSITIONS = 4  # the paper's case study has four ratios of each kind
_OF_VECTORS = ("merge_share", "merge_below", "adjustments", "payments", "free")


@final
@dataclass(frozen=True)
class LinkRatios(Development):
    r"""Development by ratios between a claim's successive incurred and paid amounts.

    This is the paid-incurred model of Pigeon and Denuit (2014). It needs case reserves over time.
    It takes ground-up ledgers, and ledgers that hold only the claims above a threshold. With no
    settings it has the paper's form, and with `forward` the form that we recommend.

    Parameters
    ----------
    structure : {"B", "A", "C"}
        Which ratios are correlated (the paper's section 3.3). Under A none are. B ties neighbours.
        C ties each payment ratio to the incurred ratio of the same number, and the first also to
        the first incurred amount. With `forward`, under B a ratio and a share paid each depend on
        the one before, and under C a share depends on the same period's ratio.
    first : str, optional
        A family of its own for the first incurred amount: ``"lognormal"``, ``"pareto"``,
        ``"generalised-pareto"``, ``"skew-lognormal"`` or ``"lognormal-pareto"``. By default it is
        skew lognormal, and in the paper's form it is then part of the vector.
    link : {"III", "II", "I"}
        How the log of the first incurred amount shifts the ratios: not at all (III), by one slope
        (II), or by a slope for each ratio (I). In the paper's form, I and II need `first`.
    threshold : float, str or mapping, optional
        The incurred amount from which a claim is in the ledger: one amount, the name of a column,
        or amounts by cedant. By default the column ``reporting_threshold`` if there is one, as
        after `Claims.above`, and else zero.
    cedant : str, optional
        The column that names the cedant, for thresholds by cedant.
    grain : {"year", "quarter", "month"}
        The length of a period, counted back from the valuation date.
    merge_share : float, default 0.1
        In the paper's form, a movement below this share of the threshold joins the next.
    merge_below : float, default 0
        In the paper's form, a movement below this amount joins the next.
    adjustments : int, optional
        In the paper's form, how many incurred ratios have their own parameters. Later ones share
        those of the last. By default from two to four, as far as the data reaches.
    payments : int, optional
        The same for the payment ratios.
    free : int, default 3
        In the paper's form, how many first values of each count and wait have a probability of
        their own, before a geometric tail.
    forward : bool, default False
        Take each claim forward one period at a time, given its size, age and share paid.
    balanced : bool, default False
        With `forward`, correct the mean ratios and shares so that they add up in money. A skew
        normal that is fitted to logs gets the mean wrong where the logs are not skew normal.
    formula : str, optional
        With `forward`, covariates of the first amount and of every regression but reopening.
    calendar : Calendar, optional
        With `forward`, effects of the calendar period on first amounts, closing, ratios, leaps'
        odds and shares paid. It takes no trend or inflation.

    See Also
    --------
    MultivariateSkewNormal : The distribution of a claim's vector of log ratios.
    Claims.above : The ledger that a reinsurer would see.

    Notes
    -----
    In the paper's form, incurred ratios :math:`\gamma_j = I_{j+1} / I_j` carry the first incurred
    amount to the ultimate, by its equation (2.2). Payment ratios :math:`\lambda_j = P_j / P_{j+1}`
    lead back from there to the first payment, by (2.3). The vector (2.6),

    .. math::

        (\log I_1, \log \gamma_1, \dots, \log \gamma_u, \log \lambda_v, \dots, \log \lambda_1),

    is multivariate skew normal, and is truncated at the threshold as in (2.8).

    With `forward`, a claim with the case reserve :math:`R` and paid to date :math:`P` closes in a
    period or does not. Then the period's payment plus the reserve left is zero, or :math:`R`, or
    :math:`\gamma (R + 0.03 P + s_0)`, where :math:`\gamma` is skew lognormal and :math:`s_0` is a
    small constant. A claim that stays open pays none of that, or a beta-distributed share. This
    form is ours, and has no equation in the paper.

    Examples
    --------
    The paper's form, for a reinsurer that sees only the claims above 5,000:

    >>> import bayes_reserve as br
    >>> block = br.LinkRatios("A", first="pareto", link="II")
    >>> priors = br.ReserveModel(development=block).priors(br.sample_claims().above(5_000))
    >>> "first::index" in priors.index, "ratios::slope" in priors.index
    (True, True)

    The recommended form:

    >>> block = br.LinkRatios(forward=True, balanced=True, link="II", calendar=br.Calendar())
    >>> block == br.load_model("link-ratios").development
    True
    """

    name: ClassVar[str] = "link-ratios"

    structure: str = "B"
    _: KW_ONLY
    first: str | None = None
    link: str = "III"
    threshold: Threshold | None = None
    cedant: str | None = None
    grain: str = "year"
    merge_share: float = 0.1
    merge_below: float = 0.0
    adjustments: int | None = None
    payments: int | None = None
    free: int = 3
    forward: bool = False
    balanced: bool = False
    formula: str = ""
    calendar: Calendar | None = None

    def __post_init__(self) -> None:
        require_choice("scale structure", self.structure, STRUCTURES)
        require_choice("link", self.link, ["I", "II", "III"])
        require_choice("grain", self.grain, MONTHS)
        require_whole("free", self.free, 1, 60)
        self._check_extensions()
        if self.first is not None:
            require_choice("family of the first incurred amount", self.first, AMOUNTS)
        elif self.link != "III" and not self.forward:
            raise InputError(
                f"Link {self.link} needs a family for the first incurred amount. Set first, for "
                "example to 'skew-lognormal'."
            )
        for name in ("merge_share", "merge_below"):
            if getattr(self, name) != 0:
                require_positive(f"{name}, unless zero,", getattr(self, name))
        for name in ("adjustments", "payments"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 2, 30)
        if isinstance(self.threshold, Mapping):
            object.__setattr__(self, "threshold", {str(k): v for k, v in self.threshold.items()})

    @property
    def payment_grain(self) -> str:
        """The period within which a claim's payments are one."""
        return self.grain

    @property
    def pays_gross(self) -> bool:
        """Whether no payment is negative, which holds for the form that goes forward."""
        return self.forward

    def resolve(self, claims: Claims) -> Self:
        """The block with its threshold and its numbers of positions filled in."""
        block = self
        if self.threshold is None:
            block = replace(self, threshold=THRESHOLD if THRESHOLD in claims.covariates else 0.0)
        if self.forward:
            return block
        paths = paths_of(claims, *block._seen(claims), block)
        counts = paths.incurred.count - 1, paths.paid.count[~paths.is_open] - 1
        adjustments, payments = (
            max([2, *(n for n in range(_MOST_POSITIONS + 1) if (each >= n).sum() >= FEW_RATIOS)])
            for each in counts
        )
        return replace(
            block, adjustments=self.adjustments or adjustments, payments=self.payments or payments
        )

    def reduce(self, claims: Claims) -> LinkRatioCells:
        """Turn each claim into its steps, or into its vector of ratios with counts and waits."""
        if not self.forward:
            return VectorCells.of(claims, *self._seen(claims), self)
        cells = ForwardCells.of(claims, *self._seen(claims), self)
        if unused := [n for n in _OF_VECTORS if getattr(self, n) != getattr(LinkRatios, n)]:
            warning = (
                f"Link ratios that go forward have no use for {' and '.join(unused)}. For the "
                "paper's form, use the recipe link-ratios-paper."
            )
            return replace(cells, warnings=(*cells.warnings, warning))
        return cells

    def build(self, cells: LinkRatioCells, priors: Priors) -> None:
        """Add the first amount, the ratios and their timing to the current model."""
        cells.build(priors)

    def simulate(
        self, cells: LinkRatioCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        return cells.simulate(draws, new, rng)

    def pointwise(self, cells: LinkRatioCells, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each first amount, of the ratios, and of their timing."""
        return cells.pointwise(draws)

    def tail_index(self, cells: LinkRatioCells, draws: Draws) -> Floats:
        """The first amount's Pareto index, or less where ratios compound without end."""
        return cells.tail_index(draws)

    def _seen(self, claims: Claims) -> tuple[Panel, Floats]:
        """The claims period by period, and each profile's threshold."""
        if not claims.has_history or not has_case_reserve_history(claims):
            raise InputError(
                "Link ratios need each claim's incurred amount over time, and this ledger has "
                "none. Give transactions with case_reserve, or several loss runs with incurred, "
                "or choose another model."
            )
        panel = Panel.of(claims, self.grain)
        floors = thresholds(claims.profiles, self.threshold or 0.0, self.cedant)
        if not (~claims.current["open"] & (claims.current["paid"].round(8) > 0)).any():
            raise InputError(
                f"No claim has closed with a payment by {claims.valuation_day}, so there are no "
                "payment ratios. Use a longer history, or a lower threshold."
            )
        return panel, floors

    def _check_extensions(self) -> None:
        require_flags(forward=self.forward, balanced=self.balanced)
        formulas.parse(self.formula)
        if self.calendar is not None:
            require_type("calendar", self.calendar, Calendar)
            if self.calendar.trend or self.calendar.inflation is not None:
                raise InputError(
                    "Link ratios carry past inflation forward, so their calendar takes no trend or "
                    "inflation. For a rate of your own, use Valuation(price_index, inflation)."
                )
        given = [name for name in ("balanced", "formula", "calendar") if getattr(self, name)]
        if given and not self.forward:
            raise InputError(
                f"The paper's form of the link ratios has no {given[0]} setting. Set forward to "
                "true, as the recipe link-ratios does."
            )
