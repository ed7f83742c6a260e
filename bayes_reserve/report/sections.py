"""The content of the report, for the page and the workbook alike."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import tomlkit

from bayes_reserve.claims.audit_table import audit_parts
from bayes_reserve.projection.claim_sizes import CLAIM_SIZE
from bayes_reserve.quarter_end import movement_tables, one_year_tables, review_tables
from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import (
    Document,
    Headline,
    Listing,
    Notice,
    Part,
    Picture,
    Section,
)
from bayes_reserve.rendering.tables import Chart, Table
from bayes_reserve.report import exhibits
from bayes_reserve.report.plots import experience
from bayes_reserve.report.plots.reserves import sketch
from bayes_reserve.report.results import Results
from bayes_reserve.validation.backtest import failures, scores

_DRAWS_FOR_ARRIVALS = 300
_DRAWS_FOR_TAIL, _CLAIMS_FOR_TAIL = 100, 1_000_000


def report(results: Results) -> Document:
    """The whole report."""
    fit, reserves = results.fit, results.reserves
    is_count = results.kind != "total"
    moved, year, name_claims = results.movement, results.one_year, results.name_claims
    with results.replaying():  # what needs no replay is made meanwhile
        years, cash_flows = _by_group(results, "accident_year"), _cash_flows(results)
        segments = [part for name in fit.segments for part in _by_group(results, name)]
        assumptions, reproduction, _ = _assumptions(results), _reproduction(results), results.tidy
    reviewed = review_tables.sections(results.review, name_claims=name_claims)
    parts: dict[str, list[Part]] = {
        "Summary": _summary(results),
        "Movement": movement_tables.parts(moved, name_claims=name_claims) if moved else [],
        "Actual against expected": movement_tables.experience_parts(moved) if moved else [],
        "One-year view": one_year_tables.parts(year) if year else [],
        "Accident years": years,
        "Ultimates": reviewed["Ultimates"],
        "Segments": segments,
        "Large claims": [] if is_count else _large_claims(results),
        "Case reserves": exhibits.adequacy(fit),
        "Claims to review": reviewed["Claims to review"],
        "Reports to come" if is_count else "Cash flows": cash_flows,
        "Reinsurance and liability": [] if is_count else _valuation(results),
        "Chain ladder": reviewed["Chain ladder"],
        "Back-tests": _backtests(results),
    }
    background: dict[str, list[Part]] = {
        "Data": audit_parts(fit.claims.audit),
        "Fit to the ledger": exhibits.replays(fit),
        "Development": reviewed["Development"],
        "Late reports": _arrivals(results),
        "Process and parameter error": _errors(results),
        "Assumptions and priors": assumptions,
        "Reproducing this report": reproduction,
    }
    # What the summary warns of stays in sight.
    is_shown = {"Data": fit.claims.audit.warnings, "Fit to the ledger": not fit.verdict.reproduces}
    sections = [Section(title, own) for title, own in parts.items()]
    sections += [Section(title, own, not is_shown.get(title)) for title, own in background.items()]
    cautions = {words.NOT_CONVERGED: not fit.diagnostics.converged}
    cautions[words.HEAVY_TAIL] = reserves.heavy_tail
    day = fit.claims.valuation_date
    return Document(
        f"{'IBNR claims' if is_count else 'Claims reserve'} at {day.day} {day:%B %Y}",
        f"{len(fit.claims):,} claims, of which {fit.claims.audit.open_claims:,} are open. "
        f"{results.provenance['draws']:,} simulated futures.",
        [section for section in sections if section.parts],
        [text for text, applies in cautions.items() if applies],
    )


def _summary(results: Results) -> list[Part]:
    reserves, fit = results.reserves, results.fit
    row = reserves.summary().iloc[0]
    show = partial(words.number, places=words.decimals(row["q995"]))
    centre = "q50" if reserves.heavy_tail else "mean"
    is_count = results.kind != "total"
    name = "IBNR count" if is_count else "Reserve"
    figures = [
        (
            name,
            show(row[centre]),
            words.heading(centre).lower() + ", gross, undiscounted" * (not is_count),
        ),
        ("90% credible interval", f"{show(row['q05'])} to {show(row['q95'])}", "5% to 95%"),
        ("99.5% quantile", show(row["q995"]), "of the whole run-off"),
        *([movement_tables.headline(results.movement)] if results.movement else []),
        *([one_year_tables.headline(results.one_year)] if results.one_year else []),
    ]
    terms = (
        "This model counts claims that have happened but are not yet reported. It has no amounts."
    )
    if not is_count:
        terms = (
            "The reserve is all future payments on accidents up to the valuation date, case "
            "reserves included. IBNR is the part for claims not yet reported, and RBNS the part "
            "for reported claims."
        )
    if "not_incurred_count" in reserves.kinds:
        until = results.provenance["future_exposure_until"]
        terms += f" Accidents after it, up to {until}, are not yet incurred and lie outside it."
    if "recoveries" in reserves.kinds:
        terms += " All three are net of the recoveries still to come."
    notes = len(fit.claims.audit.warnings)
    return [
        Headline(figures),
        exhibits.convergence(fit.diagnostics),
        exhibits.verdict(fit),
        *map(Notice, results.warnings),
        *(
            [Notice(f"The data audit has {notes} warning{'s' * (notes > 1)}: see Data.")]
            * bool(notes)
        ),
        Picture("The distribution of outcomes", partial(sketch, reserves)),
        replace(exhibits.overall(reserves), note=terms),
        *exhibits.booked(reserves),
    ]


def _by_group(results: Results, by: str) -> list[Part]:
    note = "Means add up to the last row. Quantiles and standard deviations do not."
    if results.kind == "total":
        note = f"IBNR, RBNS and the count are means. {note}"
    return [
        Picture(f"The result by {by}", partial(sketch, results.reserves, by)),
        replace(exhibits.by_group(results.reserves, by), note=note),
    ]


def _large_claims(results: Results) -> list[Part]:
    reserves, fit = results.reserves, results.fit
    parts: list[Part] = [
        f"A claim counts as large where its whole cost, past and future, is above "
        f"{words.number(reserves.large_threshold)}. So a claim may be large in some futures only.",
        replace(
            exhibits.by_group(reserves, CLAIM_SIZE),
            title="Attritional and large claims",
            label="Claims",
        ),
    ]
    draws = min(_CLAIMS_FOR_TAIL // len(fit.claims), _DRAWS_FOR_TAIL)
    if fit._reduced.has_dates and not fit.verdict.failure and draws >= _DRAWS_FOR_TAIL // 5:
        simulation = replace(reserves._simulation, draws=draws)
        draw = partial(experience.large_claims, simulation, fit.verdict._paid)
        parts.append(Picture("The tail against the ledger", draw))
    return parts


def _arrivals(results: Results) -> list[Part]:
    simulation = replace(results.reserves._simulation, draws=_DRAWS_FOR_ARRIVALS)
    return [
        "Recent accidents look few, and delays look short, because the slow claims have not "
        "arrived yet. The model estimates both together.",
        Picture("Reported and estimated accidents", partial(experience.occurrence, simulation)),
        Picture("Observed and corrected delay", partial(experience.delay, simulation)),
    ]


def _errors(results: Results) -> list[Part]:
    if (table := results.tables.get("prediction_error")) is None:
        return _left_out(results, "prediction_error")
    is_overall, figures = table["by"] == "all", table.drop(columns=["by", "group", "kind"])
    kinds = figures[is_overall].set_index(table["kind"][is_overall].map(words.KINDS))
    years = figures[~is_overall].set_index(table["group"][~is_overall].astype(str))
    note = "The shares are estimated by simulation, and can be a few points out."
    return [
        "Process error is the chance in the future itself, calendar effects included. Parameter "
        "error is what the data leaves unknown about the parameters, and about which part of any "
        "blend is right. Their squares add up to the square of the standard deviation.",
        Table("Overall", kinds.reset_index(), by_row=True),
        Table("By accident year", years.reset_index(), label="Year", note=note),
    ]


def _cash_flows(results: Results) -> list[Part]:
    if (table := results.tables.get("cash_flows")) is None:
        return _left_out(results, "cash_flows")
    valued = table.filter(like="_mean")
    total = {
        "year": "All",
        **results.reserves.summary().iloc[0].filter(table.columns),
        **valued.sum(),
    }
    frame = pd.DataFrame([*table.to_dict("records"), total])
    title = "Future payments" if results.kind == "total" else "IBNR claims"
    means = Table(
        "Means on each basis",
        frame[["year", "mean", *valued]].rename(columns={"mean": "gross_mean"}),
        has_total=True,
    )
    return [
        Picture("A fan chart by year", partial(sketch, results.reserves, "payment_year")),
        Table(
            f"{title} by calendar year",
            frame.drop(columns=valued.columns),
            has_total=True,
            chart=Chart("columns", ["mean"]),
        ),
        *([] if valued.empty else [means]),
    ]


def _valuation(results: Results) -> list[Part]:
    reserves = results.reserves
    treaties = [str(treaty) for treaty in reserves.valuation.treaties]
    if "liability" not in results.tables:
        return [f"{results.omitted['liability']} All figures are gross and undiscounted."]
    parts: list[Part] = [exhibits.by_basis(reserves), exhibits.liability(reserves)]
    if not treaties:
        return ["No treaty applies.", *parts]
    means = {
        f"{basis}_mean": reserves.summary("accident_year", basis=basis)["mean"].rename(str)
        for basis in reserves.bases
    }
    years = pd.DataFrame(means)
    years.loc["All"] = years.sum()
    return [
        Table.of_facts(
            "Treaties, in the order in which they apply",
            {f"Treaty {n}": t for n, t in enumerate(treaties, 1)},
        ),
        *parts,
        Table("Undiscounted, by accident year", years.reset_index(), label="Year", has_total=True),
    ]


def _backtests(results: Results) -> list[Part]:
    if (result := results.backtest) is None:
        return []
    parts: list[Part] = [
        "Each model was fitted again at past dates, on what was known then, and its forecasts "
        "were compared with what happened.",
        *failures(result),
    ]
    if result.table.empty:
        return parts
    shown = ["model", "measure", "valuation_date", "until", "actual", "mean", "lower", "upper"]
    frame = result.table[[*shown, "percentile"]].replace({"measure": words.MEASURES})
    frame = frame.astype({"valuation_date": "M8[s]", "until": "M8[s]", "actual": float})
    return [
        *parts,
        scores(result),
        Picture("Forecasts against outcomes", result.plot),
        *(
            Table(f"Forecasts: {name.lower()}", rows.drop(columns="measure"))
            for name, rows in frame.groupby("measure", sort=False)
        ),
    ]


def _assumptions(results: Results) -> list[Part]:
    fit, valuation = results.fit, results.reserves.valuation
    limit, inflation = valuation.claim_limit, _rates(valuation.inflation, "{}: {:.4g}%", 100)
    economic = {
        "Future inflation": f"{inflation}, in place of any trend that the model fits"
        if inflation
        else "as the model fits it, if it has a trend",
        "Past amounts restated by": _rates(valuation.price_index, "{}: {:g}", 1) or "no index",
        "Discount rate": _rates(valuation.discount, "{} years: {:.4g}%", 100) or "none",
        "Most that a claim pays": _limit(limit),
    }
    priors = fit._priors.reset_index()[["name", "meaning", "prior", "source"]]
    note = "Defaults are wide, and centred on the data. Times are in years."
    return [
        *([Table.of_facts("Economic assumptions", economic)] if results.kind == "total" else []),
        fit._blocks(),
        *exhibits.choices(fit),
        Table("Priors", priors, note=note),
    ]


def _reproduction(results: Results) -> list[Part]:
    record = results.provenance
    facts = {
        "Seed of the fit": str(record["fit_seed"]),
        "Seed of the simulation": str(record["seed"]),
        "Simulated futures": str(record["draws"]),
        "SHA-256 of the claims as read": record["data_sha256"],
    }
    for label, key in (("Fitted with", "versions"), ("Simulated with", "simulation_versions")):
        facts[label] = ", ".join(f"{name} {version}" for name, version in record[key].items())
    return [
        "The saved fit gives these figures again, with the same seed, number of futures and "
        "valuation. To fit again, save the recipe as a TOML file and give it as --model.",
        Table.of_facts("Record", facts),
        Listing("Recipe, with every setting", tomlkit.dumps(record["recipe"])),
    ]


def _left_out(results: Results, name: str) -> list[Part]:
    return [f"Left out. {results.omitted[name]}"]


def _limit(limit: float | str | None) -> str:
    if isinstance(limit, str):
        return f"its own {limit}"
    return words.number(limit) if limit else "no limit"


def _rates(rates: Any, form: str, scale: float) -> str:
    if isinstance(rates, Mapping):
        return "; ".join(form.format(key, value * scale) for key, value in rates.items())
    return "" if rates is None else f"{rates * 100:.4g}% a year"
