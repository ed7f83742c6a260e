"""The tables that the report, the notebook and the terminal have in common."""

import pandas as pd

from bayes_reserve.blocks.common.outstanding import ADEQUACY
from bayes_reserve.inference.diagnostics import Diagnostics
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Notice, Part, Points
from bayes_reserve.rendering.tables import Chart, Table
from bayes_reserve.report.fitted import Fitted

_SPREAD = ["mean", "sd", "q05", "q50", "q95", "q995"]


def convergence(diagnostics: Diagnostics) -> Notice:
    """Whether the fit has converged, in plain words."""
    return Notice(repr(diagnostics), "good" if diagnostics.converged else "bad")


def verdict(fit: Fitted) -> Notice:
    """Whether the model reproduces the ledger, in plain words."""
    return Notice(repr(fit.verdict), "good" if fit.verdict.reproduces else "warning")


def replays(fit: Fitted) -> list[Part]:
    """The figures behind the verdict."""
    if fit.verdict.failure:
        return []
    table = fit.verdict.table.reset_index().drop(columns="check")
    frame = table.assign(
        figure=table["figure"].str.capitalize(), miss=table["miss"].map({True: "miss", False: ""})
    )
    return [
        "The model replayed the ledger's own claims from their reports. A figure is a miss if the "
        "ledger's lies beyond every replay, by more than chance allows and by over a tenth.",
        Table("The ledger beside the model", frame, by_row=True),
    ]


def adequacy(fit: Fitted) -> list[Part]:
    """How adequate a listing's case reserves are taken to be, before and after the fit."""
    names = [str(name) for name in fit.idata["posterior"] if str(name).endswith(ADEQUACY)]
    if not names:
        return []
    rows = [fit.summary(name).assign(prior=fit._priors["prior"][name]) for name in names]
    frame = pd.concat(rows)[["prior", "mean", "q05", "q95"]].reset_index()
    return [
        "The adequacy is what open claims have yet to pay per unit of case reserve, at today's "
        "prices. Above 1, the case reserves fall short. One listing cannot show it well: it rests "
        "on a wide prior, and on open claims costing in the end what closed ones did. If you know "
        "how your case reserves run off, give that as its prior.",
        Table("Adequacy of the case reserves", frame),
    ]


def choices(fit: Fitted) -> list[Points]:
    """What the model chose, if anything."""
    return [Points("What the model chose when it was fitted", fit.choices)] if fit.choices else []


def in_brief(reserves: ReserveDraws) -> list[Part]:
    """The distribution, and the liability where there are assumptions for one."""
    valued = [by_basis(reserves), liability(reserves)] if reserves._is_valued else []
    return [*map(Notice, reserves.warnings), overall(reserves), *valued, *booked(reserves)]


def overall(reserves: ReserveDraws) -> Table:
    """Each kind's distribution."""
    frame = _columns(reserves.summary(), _SPREAD).rename(words.KINDS).reset_index()
    basis = "Gross and undiscounted" if "total" in reserves.kinds else "Claims not yet reported"
    return Table(basis, frame, by_row=True)


def by_group(reserves: ReserveDraws, by: str) -> Table:
    """The leading result by accident year or by a segment, and in all."""
    frame, whole = reserves.summary(by).rename(str), reserves.summary()
    total = pd.concat([whole.iloc[0], whole["mean"]]).rename("All")
    if "total" not in reserves.kinds:
        shown = _SPREAD
    elif reserves.heavy_tail:
        shown = ["q05", "q50", "q95", "q995", "ibnr_count", "rbns", "ibnr", "mean", "case_reserves"]
    else:
        shown = ["ibnr_count", "ibnr", "rbns", "mean", "sd", "q05", "q95"]
        shown += ["case_reserves", "mean_less_case_reserves"]
    frame = pd.concat([frame, total.to_frame().T])
    frame = frame.filter(shown).rename_axis("group").reset_index()
    chart = Chart("stacked", ["rbns", "ibnr"], "Mean reserve")
    if "total" not in reserves.kinds:
        chart = Chart("columns", ["mean"], "Mean IBNR count")
    elif reserves.heavy_tail:
        chart = Chart("columns", ["q05", "q50", "q95"], "Quantiles of the reserve")
    if by == "accident_year":
        return Table("By accident year", frame, label="Year", has_total=True, chart=chart)
    return Table(f"By {by}", frame, label=by, has_total=True, chart=chart)


def by_basis(reserves: ReserveDraws) -> Table:
    """The total on each basis, undiscounted and discounted."""
    rows = {
        basis.capitalize() + ", discounted" * discounted: reserves.summary(
            kind="total", basis=basis, discounted=discounted
        ).iloc[0]
        for discounted in ([False] if reserves.valuation.discount is None else [False, True])
        for basis in reserves.bases
    }
    frame = _columns(pd.concat(rows, axis=1).T, _SPREAD)
    return Table("The reserve on each basis", frame.rename_axis("item").reset_index())


def liability(reserves: ReserveDraws) -> Table:
    """From the undiscounted mean to the liability."""
    level, names = reserves.valuation.confidence, {"undiscounted": "Undiscounted mean"}
    if level is not None:
        names["risk_adjustment"] = f"Risk adjustment at {level * 100:g}%"
    frame = reserves.liability().rename(lambda name: names.get(name, words.heading(name)))
    note = "No discount rate was given. " * (reserves.valuation.discount is None)
    if level is not None:
        note += "The risk adjustment is the present value's quantile less its mean."
    frame = frame.rename_axis("item").reset_index()
    return Table("Liability for incurred claims", frame, note=note, has_total=True)


def booked(reserves: ReserveDraws) -> list[str]:
    """Where the booked reserve stands, if the valuation has one."""
    amount = reserves.valuation.booked
    if amount is None or "total" not in reserves.kinds:
        return []
    share = reserves.percentile(amount)
    return [f"The booked reserve of {words.number(amount)} is enough in {share:.1%} of outcomes."]


def _columns(frame: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """Some columns in the frame's own order, which puts quantiles first under a heavy tail."""
    return frame[[name for name in frame if name in wanted]]
