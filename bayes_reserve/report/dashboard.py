"""The diagnostics dashboard."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_reserve.inference import parameters
from bayes_reserve.inference.diagnostics import LEAST_ESS, MOST_R_HAT, elements
from bayes_reserve.inference.sampling import Sampler
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.rendering import html, words
from bayes_reserve.rendering.document import Document, Headline, Notice, Part, Picture, Section
from bayes_reserve.rendering.tables import Table
from bayes_reserve.report import exhibits
from bayes_reserve.report.fitted import Fitted
from bayes_reserve.report.plots import blocks, sampling

_PRIOR_DRAWS = 600
_REPLICATES = 200
_GUIDE = (
    "Each block below shows its worst parameters. Traces should overlap and look like noise; a red "
    "cross is a divergence. Ranks should be level in every chain. The effective sample size (ESS) "
    "should grow in a straight line, for the bulk in blue and the tail in orange. The posterior in "
    "blue should be narrower than the prior in grey, or the prior decides; both are drawn near the "
    "posterior and scaled to their own peak."
)


def dashboard(fit: Fitted, sampler: Sampler, worst: int, seed: int) -> html.Page:
    """The page of `Fit.dashboard`."""
    table = ranked(fit.diagnostics.table)
    energy = partial(sampling.energy, fit.idata["sample_stats"]["energy"].to_numpy())
    sections = [
        Section("Overview", _overview(fit, table)),
        *_blocks(fit, table, worst, seed),
        Section("Energy", ["The two spreads should be alike.", Picture("Energy", energy)]),
        Section("Predictive checks", _checks(fit, seed)),
    ]
    document = Document(
        f"Diagnostics of the fit at {fit.claims.valuation_day}",
        f"{len(fit.claims):,} claims. {sampler.chains} chains of {sampler.draws:,} draws. "
        f"The checks on this page have the seed {seed}.",
        sections,
        [words.NOT_CONVERGED] * (not fit.diagnostics.converged),
    )
    return html.page(document)


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Each parameter with its block, first those furthest past a limit or nearest to one."""
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)
    strain = np.maximum((table["r_hat"] - 1) / (MOST_R_HAT - 1), LEAST_ESS / ess)
    block = [parameters.variable_of(name).rpartition("::")[0] or "other" for name in table.index]
    table = table.assign(ess=ess, strain=strain.fillna(np.inf), block=block)
    return table.sort_values("strain", ascending=False, kind="stable")


def _overview(fit: Fitted, table: pd.DataFrame) -> list[Part]:
    checks = fit.diagnostics
    figures = [
        ("Largest R-hat", f"{checks.max_r_hat:.4f}", f"must be below {MOST_R_HAT}"),
        ("Smallest effective sample size", f"{checks.min_ess:,.0f}", f"must be above {LEAST_ESS}"),
        ("Divergences", f"{checks.divergences:,}", "must be none"),
    ]
    by_block = table.groupby("block", sort=False).agg(
        parameters=("r_hat", "size"),
        failing=("strain", lambda strain: int((strain >= 1).sum())),
        r_hat=("r_hat", "max"),
        ess_bulk=("ess_bulk", "min"),
        ess_tail=("ess_tail", "min"),
    )
    return [
        Headline(figures),
        exhibits.convergence(checks),
        exhibits.verdict(fit),
        *map(Notice, fit.warnings),
        Table("The worst figures of each block", by_block.reset_index()),
        _GUIDE,
    ]


def _blocks(fit: Fitted, table: pd.DataFrame, worst: int, seed: int) -> list[Section]:
    posterior = fit.idata["posterior"].to_dataset()
    names, chains = elements(posterior)
    prior = elements(fit._prior_draws(_PRIOR_DRAWS, seed))[1]
    diverging = fit.idata["sample_stats"]["diverging"].to_numpy()
    # The sampler's own coordinates mean nothing to a reader, unless they are what failed.
    is_coordinate = table.index.map(parameters.variable_of).map(parameters.is_coordinate)
    shown = table[~is_coordinate.to_numpy(dtype=bool) | (table["strain"] >= 1)]

    def picture(name: str, row: pd.Series) -> Picture:
        n, unit = names.index(name), parameters.unit_of(posterior, name)
        caption = f"{unit}{' · ' * bool(unit)}R-hat {row['r_hat']:.3f} · ESS {row['ess']:,.0f}"
        return Picture(
            name, partial(sampling.parameter, chains[n], prior[n, 0], diverging), caption
        )

    return [
        Section(
            block, [picture(*each) for each in shown[shown["block"] == block][:worst].iterrows()]
        )
        for block in table["block"].unique()
    ]


def _checks(fit: Fitted, seed: int) -> list[Part]:
    reduced = fit._reduced
    table = fit.predictive_check(_REPLICATES, seed=seed)
    surprises = table.index.get_level_values("statistic")[table["surprising"]]
    notice = Notice("No statistic of the ledger is surprising under the model.", "good")
    if len(surprises):
        notice = Notice(f"The model does not reproduce: {'; '.join(surprises)}.")
    simulation = Simulation(reduced, fit._posterior, _REPLICATES, seed)
    names = ["reported"]
    names += ["hazards", "payment_sizes"] * bool(reduced.development and reduced.has_dates)
    exhibit = Table("The ledger among the model's histories", table.reset_index(), by_row=True)
    return [
        f"The model drew the portfolio's whole history again, {_REPLICATES} times. A statistic is "
        "surprising if the ledger's lies below 1% or above 99% of theirs.",
        notice,
        replace(exhibit, note="A misfit matters as far as the reserve depends on it."),
        *(Picture(words.heading(name), partial(blocks.PLOTS[name], simulation)) for name in names),
    ]
