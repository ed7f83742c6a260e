"""The commands."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br
from bayes_reserve._files import probe
from bayes_reserve._workers import Client, SetbackWarning, checked
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.cli.inputs import read_input
from bayes_reserve.cli.option_groups import with_options
from bayes_reserve.cli.plans import read_plan
from bayes_reserve.cli.quarter_end import QuarterEnd

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims
    from bayes_reserve.reserving.fit import Fit
    from bayes_reserve.reserving.unreported import Unreported
    from bayes_reserve.validation.backtest import Backtest

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="Bayesian individual claims reserving: from a claims ledger to the reserve distribution.",
    epilog="Exit status: 0 done; 2 bad input; 3 results written, but the fit did not converge.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Draws = Annotated[int, typer.Option(min=2, max=500_000, help="Futures to simulate.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the work on this Dask cluster.")
]


@dataclass(frozen=True)
class Output:
    """The options for what to simulate and to write."""

    out: Out
    draws: Draws = 10_000
    seed: Seed = 1
    future_exposure: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|DATE",
            help="Also reserve later accidents: their exposure, or the date that they run to.",
        ),
    ] = None
    backtest: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results of `backtest`, for the report.")
    ] = None
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Also write the diagnostics, as dashboard.html.")
    ] = False
    scheduler: Scheduler = None


@app.command()
def demo(out: Out = Path("bayes-reserve-demo")) -> None:
    """Reserve the synthetic sample portfolio, and compare with its true outcome."""
    claims = br.sample_claims()
    converged = _run(claims, "default", Output(out), {}, QuarterEnd())
    typer.echo(f"The sample's true future payments are {claims.audit.later_payments_amount:,.0f}.")
    raise typer.Exit(0 if converged else NOT_CONVERGED)


@app.command()
@with_options("claims", read_input)
def check(
    claims: "Claims",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Read and audit the claims, without fitting."""
    audit = claims.audit
    typer.echo(json.dumps(audit.to_dict(), indent=2) if as_json else str(audit))


@app.command()
@with_options("claims", read_input)
@with_options("output", Output)
@with_options("assumptions", read_assumptions)
@with_options("quarter_end", QuarterEnd)
def run(
    claims: "Claims",
    output: Output,
    assumptions: dict[str, Any],
    quarter_end: QuarterEnd,
    model: Annotated[str, typer.Option(metavar="NAME|FILE", help="The recipe.")] = "default",
) -> None:
    """Fit a model, print the reserve, and write the report and the fit."""
    raise typer.Exit(0 if _run(claims, model, output, assumptions, quarter_end) else NOT_CONVERGED)


@app.command()
@with_options("output", Output)
@with_options("assumptions", read_assumptions)
@with_options("quarter_end", QuarterEnd)
def report(
    fit: Annotated[Path, typer.Argument(help="A saved fit, such as the fit.nc of a run.")],
    output: Output,
    assumptions: dict[str, Any],
    quarter_end: QuarterEnd,
) -> None:
    """Write the report from a saved fit, under any valuation and without fitting again."""
    from bayes_reserve.reserving.unreported import Unreported

    saved, (tested, client) = br.load_fit(fit), _prepare_report(output)
    quarter_end.check(saved.model, saved.claims)
    left = Unreported.found(fit, output.out)
    converged = _report(saved, output, tested, client, assumptions, quarter_end, left)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


@app.command()
@with_options("claims", read_input)
def backtest(
    claims: "Claims",
    out: Out,
    at: Annotated[
        list[str], typer.Option(metavar="DATE", help="A past date to refit at. Repeatable.")
    ],
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME|FILE", help="A recipe. Repeatable.")
    ] = None,
    draws: Draws = 5000,
    seed: Seed = 1,
    scheduler: Scheduler = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep the fits in DIR/fits, so that a rerun resumes.")
    ] = False,
) -> None:
    """Refit at past dates, and compare with what happened, beside Mack and the ODP bootstrap."""
    from bayes_reserve.report.files import write_backtest
    from bayes_reserve.report.terminal import print_backtest
    from bayes_reserve.reserving.unreported import keep_backtest
    from bayes_reserve.validation.backtest import failures

    _prepare(out)
    for warning in claims.audit.warnings:
        typer.secho(f"Warning: {warning}", fg="yellow", err=True)
    options: dict[str, Any] = {
        "draws": draws,
        "seed": seed,
        "client": scheduler,
        "keep": out / "fits" if keep else None,
    }
    with _quietly(), _writing(out):
        result = br.backtest(claims, at, model or "default", progress=True, **options)
    with _noting(lambda: keep_backtest(result, out)), _writing(out):
        written = write_backtest(result, out)
    print_backtest(result)
    for failure in failures(result):
        typer.secho(failure.text, fg="red", err=True)
    if not result.table["converged"].all():
        typer.secho("Some fits have NOT converged.", fg="red", bold=True, err=True)
    _name(written, out)
    raise typer.Exit(0 if result.complete else NOT_CONVERGED)


@app.command()
def batch(
    plan: Annotated[Path, typer.Argument(help="A TOML file that lists the portfolios.")],
    out: Out,
    draws: Draws = 10_000,
    seed: Seed = 1,
    scheduler: Scheduler = None,
    correlation: Annotated[
        float | None,
        typer.Option(help="Add up the portfolios under this correlation, in place of the plan's."),
    ] = None,
) -> None:
    """Run many portfolios at many dates. A rerun does only what is missing or has changed."""
    from bayes_reserve.report.company import COMPANY_FILES, print_company

    arguments = read_plan(plan)
    if correlation is not None:
        arguments["correlation"] = correlation
    with _quietly(), _writing(out):
        table = br.run_portfolios(**arguments, out=out, draws=draws, seed=seed, client=scheduler)
    shown = table[["status", "converged", "kind", "mean", "q05", "q50", "q95"]]
    typer.echo(shown.to_string(float_format="{:,.0f}".format, na_rep=""))
    for (name, date), row in table.iterrows():
        if row["status"] == "failed":
            typer.secho(f"{name} failed at {date}: {row['reason']}", fg="red", err=True)
        elif row["warnings"]:
            typer.secho(f"Warning for {name} at {date}: {row['warnings']}", fg="yellow", err=True)
    written, is_sound = [out / "portfolios.csv"], table["converged"].all()
    if arguments["correlation"] is not None:
        is_sound &= print_company(out)
        written += [out / name for name in COMPANY_FILES]
    elif len(arguments["portfolios"]) > 1:
        typer.echo("For a company total, run again with --correlation. No fit is repeated.")
    _name(written, out)
    raise typer.Exit(0 if is_sound else NOT_CONVERGED)


def _run(
    claims: "Claims",
    recipe: str,
    output: Output,
    assumptions: dict[str, Any],
    quarter_end: QuarterEnd,
) -> bool:
    """Fit, write and print. Returns whether the fit converged."""
    from bayes_reserve.blocks.arrivals.future_business import Future
    from bayes_reserve.reserving.unreported import Unreported

    model = br.load_model(recipe)
    model = model.replace(valuation=replace(model.valuation, **assumptions))
    if output.future_exposure is not None:  # refused before the wait, not after
        known = model._classified(claims)
        Future.of(output.future_exposure, claims, model.arrivals.resolve(known).reduce(known))
    quarter_end.check(model, claims)
    tested, client = _prepare_report(output)
    typer.echo(f"{claims}\n\nFitting {Path(recipe).stem}.")
    with _quietly():
        fit = model.fit(claims, seed=output.seed)
    return _report(fit, output, tested, client, {}, quarter_end, Unreported.new(output.out))


def _report(
    fit: "Fit",
    output: Output,
    tested: "Backtest | None",
    client: Client,
    assumptions: dict[str, Any],
    quarter_end: QuarterEnd,
    unreported: "Unreported | None",
) -> bool:
    """Simulate, write and print. Returns whether the fit converged.

    An `unreported` fit is on disk before the rest starts, and ends as the folder's fit.nc.
    """
    from bayes_reserve.report.files import Content, write_results
    from bayes_reserve.report.results import Results
    from bayes_reserve.report.terminal import print_reserves

    more: dict[str, Content] = {}
    with _noting(lambda: unreported.rescue(fit) if unreported else ""), _quietly():
        if unreported:
            more = unreported.keep(fit)
        reserves = fit.reserves(
            output.draws,
            seed=output.seed,
            client=client,
            future_exposure=output.future_exposure,
            **assumptions,
        )
        if output.dashboard:
            more["dashboard.html"] = fit.dashboard(seed=output.seed).html.encode()
        results = Results(fit, reserves, tested, **quarter_end.of(reserves, client))
        with _writing(output.out):
            written = write_results(results, output.out, **more)
    typer.echo("".join(f"- {choice}\n" for choice in fit.choices), nl=False)
    print_reserves(reserves)
    for view in filter(None, (results.movement, results.one_year)):
        typer.echo(f"{view!r}\n")
    for warning in results.warnings:
        typer.secho(f"Warning: {warning}", fg="yellow", err=True)
    converged = fit.diagnostics.converged
    typer.secho(
        fit.diagnostics, fg="green" if converged else "red", bold=not converged, err=not converged
    )
    reproduces = fit.verdict.reproduces
    typer.secho(fit.verdict, fg="green" if reproduces else "yellow", err=not reproduces)
    _name(written, output.out)
    return converged


def _name(written: list[Path], out: Path) -> None:
    typer.echo(f"Wrote {', '.join(path.name for path in written)} to {out}.")


def _prepare_report(output: Output) -> tuple["Backtest | None", Client]:
    """Read any back-test, and check the folder and any cluster, before the work starts."""
    from bayes_reserve.report.backtest_record import read_backtest

    tested = read_backtest(output.backtest) if output.backtest else None
    _prepare(output.out)
    return tested, checked(output.scheduler)


def _prepare(out: Path) -> None:
    """Learn before the fit, not after it, whether the results can be written."""
    with _writing(out):
        probe(out)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the warnings that are printed beside the figures. A setback is told at once."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, SetbackWarning):
            typer.secho(f"Warning: {message}", fg="yellow", err=True)
        else:
            usual(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)
        warnings.simplefilter("always", SetbackWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _noting(rescue: Callable[[], str]) -> Iterator[None]:
    """Whatever stops the work, Ctrl-C included, keep what is done and say where."""
    try:
        yield
    except BaseException:
        if note := rescue():
            typer.secho(note, fg="yellow", err=True)
        raise


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise br.InputError(
            f"Cannot write to {out} ({error.strerror or error}). Earlier results there are as they "
            "were. Make room, close any that are open, or choose another folder with --out."
        ) from None
