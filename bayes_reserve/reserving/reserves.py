"""`Reserves`: the simulated distribution of what is still to be paid, and the views of it."""

from typing import TYPE_CHECKING

from bayes_reserve._files import PathLike
from bayes_reserve._workers import Client
from bayes_reserve.projection.reserve_draws import ReserveDraws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_reserve.quarter_end.movement import Movement
    from bayes_reserve.quarter_end.one_year import OneYear
    from bayes_reserve.quarter_end.review import Premium, Review
    from bayes_reserve.reserving.fit import Fit


class Reserves(ReserveDraws):
    """The distribution of future payments, with parameter uncertainty. Made by `Fit.reserves`.

    Every result comes from the same draws, so any grouping sums to the total in each. Results
    by accident year, payment year, claim size and the model's segments are ready at once. Any
    other runs the same simulation again on first use. Results are gross and undiscounted unless
    asked for otherwise.

    Attributes
    ----------
    kinds : tuple of str
        ``total``, ``ibnr``, ``rbns`` and ``ibnr_count``; a count-only model has only the last.
        Where recoveries are projected, the total is ``payments`` less ``recoveries``.
        Future exposure adds ``not_incurred`` and ``not_incurred_count``, outside the total.
    bases : tuple of str
        ``gross`` and, with a treaty, ``ceded`` and ``net``.
    valuation : Valuation
        The treaties and assumptions that were applied.
    large_threshold : float
        The cost above which ``by="claim_size"`` counts a claim as large.
    heavy_tail : bool
        Whether the fitted tail may leave the reserve no finite mean or variance.
    warnings : tuple of str
        What limits these results, beyond `Fit.warnings`.
    seed : int
        The seed that repeats these draws.

    Examples
    --------
    Here and below, ``reserves`` is what ``fit.reserves(2000, seed=1)`` returned.

    >>> list(reserves.summary().index)
    ['total', 'ibnr', 'rbns', 'ibnr_count']
    >>> lower, upper = reserves.interval(0.9)
    >>> lower < float(reserves.draws().mean()) < upper
    True
    """

    def movement(
        self, previous: "Fit | Reserves | PathLike", *, client: Client = None
    ) -> "Movement":
        """Walk from a previous reserve to this one, and set the actual against the expected.

        Parameters
        ----------
        previous : Reserves, Fit or path
            The opening reserve. A saved fit is simulated with the draws, seed and assumptions
            that the summary.json beside it records, or else with its own assumptions.
        client : distributed.Client or str, optional
            As for `Fit.reserves`.

        Returns
        -------
        Movement

        Examples
        --------
        >>> model = br.load_model("hazards-paper")
        >>> earlier = model.fit(fit.claims.as_of("2023"), seed=1, progress=False)
        >>> moved = fit.reserves(500, seed=1).movement(earlier.reserves(500, seed=1))
        >>> list(moved.table().index)
        ['opening', 'restated_history', 'expected_payments', 'unwinding', 'experience',
         'late_reports', 'new_accidents', 'parameters', 'assumptions', 'closing']
        """
        from bayes_reserve.quarter_end.movement import movement
        from bayes_reserve.reserving.previous_fit import previous_run

        return movement(self, previous_run(previous, self._simulation), client=client)

    def one_year(self, *, cost_of_capital: float = 0.06, client: Client = None) -> "OneYear":
        """The one-year claims development result of Solvency II, on these draws.

        Parameters
        ----------
        cost_of_capital : float
            The yearly rate of the risk margin.
        client : distributed.Client or str, optional
            As for `Fit.reserves`.

        Returns
        -------
        OneYear
            See `OneYear` for its tables and an example.
        """
        from bayes_reserve.quarter_end.one_year import one_year

        return one_year(self, cost_of_capital=cost_of_capital, client=client)

    def review(
        self, *, premium: "Premium | None" = None, loss_ratio: float | None = None
    ) -> "Review":
        """The exhibits of a reserve review: ultimates, completed triangles and other methods.

        Parameters
        ----------
        premium : mapping, Series, DataFrame or path, optional
            The gross earned premium by accident year, or a table with the columns ``year`` and
            ``premium``. For a year that is not over, give what was earned by the valuation date.
        loss_ratio : float, optional
            What Bornhuetter-Ferguson expects, such as 0.7. By default the chain ladder's loss
            ratio on the older half of the years.

        Returns
        -------
        Review

        Examples
        --------
        >>> premium = dict.fromkeys(range(2020, 2025), 7_000_000)
        >>> table = reserves.review(premium=premium).ultimates()
        >>> list(table["loss_ratio"].index)
        [2020, 2021, 2022, 2023, 2024, 'all']
        """
        from bayes_reserve.quarter_end.review import Review

        return Review(self, premium, loss_ratio)

    def plot(
        self,
        by: str | None = None,
        *,
        kind: str | None = None,
        basis: str = "gross",
        discounted: bool = False,
    ) -> "Figure":
        """Draw the distribution, overall or by group.

        Parameters
        ----------
        by : str, optional
            With none, the distribution and its intervals, beside the case reserves and the chain
            ladder where they compare. With an accident period or a covariate, each group's mean
            and interval. With a payment period, a fan chart of the cash flows.
        kind, basis, discounted
            As for `draws`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> reserves.plot("accident_year").savefig("by-year.png")
        """
        from bayes_reserve.rendering.figures import figure
        from bayes_reserve.report.plots.reserves import sketch

        return figure(sketch(self, by, kind, basis, discounted))

    def _repr_html_(self) -> str:
        from bayes_reserve.rendering.html import fragment
        from bayes_reserve.report import exhibits

        return fragment(exhibits.in_brief(self))
