"""The commands."""

import json
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br
from bayes_reserve._files import shipped
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.cli.groups import with_options
from bayes_reserve.cli.inputs import read_input

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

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


@app.command()
def demo(out: Out = Path("bayes-reserve-demo")) -> None:
    """Reserve the synthetic sample portfolio, and compare with its true outcome."""
    claims = br.sample_claims()
    converged = _reserve(claims, str(shipped("data") / "by-line.toml"), out, draws=10_000, seed=1)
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
@with_options("assumptions", read_assumptions)
def run(
    claims: "Claims",
    out: Out,
    assumptions: dict[str, Any],
    model: Annotated[str, typer.Option(metavar="NAME|FILE", help="The recipe.")] = "default",
    draws: Draws = 10_000,
    seed: Seed = 1,
) -> None:
    """Fit a model, print the reserve, and write the results."""
    raise typer.Exit(
        0 if _reserve(claims, model, out, draws, seed, **assumptions) else NOT_CONVERGED
    )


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
) -> None:
    """Refit at past dates, and compare with what happened, beside Mack and the ODP bootstrap."""
    from bayes_reserve.report.files import write_backtest
    from bayes_reserve.report.terminal import print_backtest

    _prepare(out)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)  # printed below
        result = br.backtest(claims, at, model or "default", draws=draws, seed=seed, progress=True)
    print_backtest(result)
    for failure in result.failures.itertuples():
        typer.secho(
            f"{failure.model} failed at {failure.valuation_date}: {failure.reason}",
            fg="red",
            err=True,
        )
    with _writing(out):
        typer.echo(f"Wrote {', '.join(write_backtest(result, out))} to {out}.")
    raise typer.Exit(0 if result.complete else NOT_CONVERGED)


def _reserve(
    claims: "Claims", recipe: str, out: Path, draws: int, seed: int, **assumptions: Any
) -> bool:
    """Fit, print and write. Returns whether the fit converged."""
    from bayes_reserve.report.files import write_results
    from bayes_reserve.report.terminal import print_reserves

    model = br.load_model(recipe)
    model = model.replace(valuation=replace(model.valuation, **assumptions))
    _prepare(out)
    typer.echo(f"{claims}\n\nFitting {Path(recipe).stem}. The first fit of a model compiles it.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)  # printed below, beside the figures
        fit = model.fit(claims, seed=seed)
        reserves = fit.reserves(draws, seed=seed)
    typer.echo("".join(f"- {choice}\n" for choice in fit.choices), nl=False)
    print_reserves(reserves)
    for warning in (*fit.warnings, *reserves.warnings):
        typer.secho(f"Warning: {warning}", fg="yellow", err=True)
    converged = fit.diagnostics.converged
    typer.secho(
        fit.diagnostics, fg="green" if converged else "red", bold=not converged, err=not converged
    )
    with _writing(out):
        written = write_results(fit, reserves, out)
    typer.echo(f"Wrote {', '.join(written)} to {out}.")
    return converged


def _prepare(out: Path) -> None:
    """Learn before the fit, not after it, whether the results can be written."""
    with _writing(out):
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise br.InputError(
            f"Cannot write to {out} ({error.strerror or error}). Choose another folder with --out."
        ) from None
