"""The movement since the previous valuation, for the page and the workbook."""

from functools import partial

import pandas as pd

from bayes_reserve.quarter_end.movement import Movement
from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Notice, Part, Picture
from bayes_reserve.rendering.tables import Chart, Table

_MEANINGS = {
    "restated_history": "Claims that vanished, were back-dated or have another past",
    "expected_payments": "As the previous fit forecast them",
    "expected_reports": "As the previous fit forecast them",
    "unwinding": "Interest at the previous discount rates",
    "experience": "Known claims as they stand now, under the previous parameters",
    "late_reports": "Earlier accidents reported since, against the IBNR held for them",
    "new_accidents": "Accidents since the previous date",
    "parameters": "The new fit, on the earlier accidents",
    "assumptions": "Discount rates, inflation, limit and treaties",
}
_SURPRISING = 0.01


def headline(movement: Movement) -> tuple[str, str, str]:
    """The change, as a label, a value and a remark."""
    steps = movement.to_dict()
    places = words.decimals(max(abs(steps["opening"]), abs(steps["closing"])))
    change = f"{steps['closing'] - steps['opening']:+z,.{places}f}"
    opening, closing = (words.number(steps[end], places) for end in ("opening", "closing"))
    remark = f"from {opening} to {closing}, {movement._leading}"
    return f"Change since {movement._days[0]}", change, remark


def parts(movement: Movement, *, name_claims: bool) -> list[Part]:
    """The waterfall, the steps in total and by group, and the claims if they may be named."""
    shown: list[Part] = [
        *map(Notice, movement.warnings),
        *_run_off(movement),
        Picture("The steps from the previous reserve to this one", movement.plot),
        _steps(movement),
        *_measures(movement),
        *(_by_group(movement, by) for by in movement._steps),
    ]
    if name_claims and movement._kind == "total":
        note = "Gross and undiscounted. The change is paid plus closing less opening."
        frame = movement.claims().rename(columns={"kind": "claim"}).reset_index()
        shown.append(Table("The claims whose cost changed most", frame, note=note))
    return shown


def experience_parts(movement: Movement) -> list[Part]:
    """Actual against expected. There is none if no time has passed."""
    table = movement.actual_against_expected()
    if table.empty:
        return []
    frame = table.rename(index=words.heading, columns={"lower": "q05", "upper": "q95"})
    note = (
        "On accidents up to the previous date, and gross. Closings are the claims that were open "
        "then and are closed now. A percentile between 5% and 95% is ordinary noise."
    )
    heading = f"Actual against expected since {movement._days[0]}"
    shown: list[Part] = [Table(heading, frame.reset_index(), note=note, by_row=True)]
    if far := list(frame.index[~frame["percentile"].between(_SURPRISING, 1 - _SURPRISING)]):
        said = f"Outside 98% of the previous forecast: {', '.join(far).lower()}."
        shown.insert(0, Notice(f"{said} That is more than noise, so look for a cause."))
    return shown


def _run_off(movement: Movement) -> list[Part]:
    """What a reviewer asks first: whether the previous reserve has proved enough."""
    if movement._kind != "total":
        return []
    ultimate = movement.table(discounted=False)["ultimate"]
    show = partial(words.number, places=words.decimals(ultimate["closing"]))
    change = ultimate[["experience", "late_reports", "parameters"]].sum()
    said = (
        f"Experience, late reports and the new parameters {'raise' if change > 0 else 'lower'} the "
        f"gross ultimate cost of accidents up to {movement._days[0]} by {show(abs(change))}."
    )
    counts = movement._walk.ledgers.counts()
    if restated := [f"{n:,} {kind.replace('_', '-')}" for kind, n in counts.items() if n]:
        said += f" Claims with a restated history: {', '.join(restated)}."
    return [said]


def _steps(movement: Movement) -> Table:
    table = _moving(movement.table()).rename(columns={"mean": "change"})
    note = "Each step is the difference of two valuations, so none is a remainder."
    if "paid" in table:
        table = table.rename(columns={"change": "reserve"})
        note += " A claim that only pays sooner than expected moves the reserve, not the ultimate."
    table["what_it_is"] = table.index.map(_MEANINGS)
    frame = table.rename(index=words.heading).reset_index()
    chart = Chart("waterfall", ["reserve" if "paid" in table else "change"])
    return Table(movement._title, frame, note=note, has_total=True, chart=chart)


def _measures(movement: Movement) -> list[Part]:
    """The other measures side by side, where a treaty or a discount gives any."""
    means = {
        basis + ", discounted" * each: movement.table(basis=basis, discounted=each)["mean"]
        for basis, each in movement._measures
        if basis != "ceded"
    }
    if len(means) == 1:
        return []
    frame = _moving(pd.DataFrame(means)).rename(index=words.heading).reset_index()
    return [Table("The movement on each measure", frame, has_total=True)]


def _by_group(movement: Movement, by: str) -> Table:
    table = _moving(movement._wide(by).T).T.rename(index=str)
    frame = pd.concat([table, table.sum().to_frame("All").T]).rename_axis("item").reset_index()
    label = words.heading(by) if by == "accident_year" else by
    return Table(f"The movement by {by.replace('_', ' ')}", frame, label=label, has_total=True)


def _moving(steps: pd.DataFrame) -> pd.DataFrame:
    """Without the steps that are exactly nil."""
    return steps[steps.index.isin(["opening", "closing"]) | steps.any(axis=1)]
