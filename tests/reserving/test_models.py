import json
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from helpers import at_random_point, coarsened, reduce, small_portfolio, table

import bayes_reserve as br
from bayes_reserve._files import shipped
from bayes_reserve.blocks.common import formulas
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

RECIPES = sorted(path.stem for path in shipped("models").glob("*.toml"))


@pytest.fixture(scope="module")
def ledger():
    return small_portfolio().read()


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_builds_a_plain_model_and_lists_its_priors(name, ledger):
    model = br.load_model(name)
    built, priors = model.build(ledger), model.priors(ledger)
    assert type(built) is pm.Model
    assert set(priors.index) == {rv.name for rv in built.free_RVs if not rv.name.endswith("_z")}
    assert priors["meaning"].str.len().min() > 10


@pytest.mark.parametrize("name", RECIPES)
def test_a_model_survives_being_written_as_a_recipe(name, claims):
    priors = {"occurrence::rate": br.Prior("Gamma", mu=[1, 2], sigma=np.float64(3))}
    model = br.load_model(name).replace(priors=priors)
    for each in (model, model._resolve(claims)):
        assert from_recipe(json.loads(json.dumps(to_recipe(each)))) == each


def test_a_prior_can_be_replaced(ledger, tmp_path):
    recipe = tmp_path / "mine.toml"
    recipe.write_text("""
        [arrivals.delay]
        family = "exponential"
        [priors]
        "delay::mean" = { distribution = "Uniform", lower = 2, upper = 2.5 }
    """)
    model = br.load_model(recipe)
    assert model.priors(ledger).loc["delay::mean", "source"] == "user"
    assert at_random_point(model.build(ledger), ["delay::mean"])[1]["delay::mean"] > 2


@pytest.mark.parametrize("family", ["splice", "mixture", "lognormal", "gamma"])
def test_default_priors_follow_the_currency(family):
    """In another currency, the whole log-density only shifts by its Jacobian."""
    portfolio = small_portfolio()
    model, results = br.ReserveModel(development=br.Hazards(br.Payments(family))), []
    for scale in (1, 1e-6):
        moved = portfolio.transactions.assign(payment=portfolio.transactions["payment"] * scale)
        built = model.build(br.read_claims(portfolio.claims, moved, valuation_date=2024))
        names = [v.name for v in built.basic_RVs + built.potentials]
        results.append([at_random_point(built, names, seed)[0] for seed in (0, 1)])
    assert np.diff(results[0]) == pytest.approx(np.diff(results[1]))


def test_default_priors_follow_the_time_scale():
    model = br.ReserveModel(br.Arrivals(delay=br.Delay("exponential")), None)
    for mean_delay in (0.01, 0.5):
        built = model.build(small_portfolio(mean_delay=mean_delay).read())
        assert 0.2 < at_random_point(built, ["delay::mean"])[1]["delay::mean"] / mean_delay < 5


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("", []),
        ("~ a * b", ["a", "b", "a:b"]),
        ("log(x) + C(`sum insured`)", ["log_x", "sum insured"]),
        ("1 + x + (1 | a)", ["x", "a"]),
    ],
)
def test_formulas(formula, terms):
    assert [":".join(map(str, term)) for term in formulas.parse(formula)] == terms


def test_a_formula_never_runs(tmp_path):
    with pytest.raises(br.InputError, match="cannot use"):
        br.Hazards(formula=f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert not list(tmp_path.iterdir())


def test_numbers_and_empty_cells_as_covariates():
    portfolio = small_portfolio()
    count = len(portfolio.claims)
    claims = portfolio.claims.assign(
        size=np.arange(1.0, count + 1), zone=np.resize(["a", None], count)
    )
    ledger = br.read_claims(claims, portfolio.transactions, valuation_date=2024)
    development = br.Hazards(br.Payments(formula="log(size) + zone:size"), formula="zone")
    built = br.ReserveModel(br.Arrivals(delay=br.Delay(formula="zone")), development).build(ledger)
    assert built.coords["hazards_zone"] == ("(empty)", "a")
    assert {"payments::log_size_effect", "occurrence::delay_group_effect"} <= set(built.named_vars)
    assert np.isfinite(at_random_point(built, [v.name for v in built.potentials])[0])


def test_what_the_cut_off_leaves_out_is_said(claims):
    model = br.ReserveModel(development=br.Hazards(reopen_cutoff=0.5))
    assert "after the reopening cut-off of 0.5 years" in reduce(model, claims).warnings[0]


def test_bands_are_no_finer_than_the_dates(portfolio):
    tables = [coarsened(frame, "Y") for frame in (portfolio.claims, portfolio.transactions)]
    ledger = br.read_claims(*tables, valuation_date=2024)
    assert br.Hazards().resolve(ledger).bands[:3] == (0, 0.5, 1.5)


def with_prior(name, distribution, **parameters):
    return br.ReserveModel(priors={name: br.Prior(distribution, **parameters)})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: with_prior("hazard::rate", "Gamma", mu=1, sigma=1),
            "Did you mean 'hazards::rate'",
        ),
        (lambda: with_prior("hazards::rate", "Normal", mu=1, sigma=1), "lies between 0 and inf"),
        (
            lambda: with_prior("hazards::rate", "Exponential", lam=[1, 2]),
            "one for each of close_nil",
        ),
        (lambda: with_prior("hazards::rate", "Gamma", mu=1), "incomplete"),
        (lambda: with_prior("hazards::rate", "Lognormal"), "Did you mean 'LogNormal'"),
        (lambda: with_prior("hazards::rate", "LogNormal", sd=1), "parameter of LogNormal 'sd'"),
        (lambda: with_prior("hazards::rate", "LogNormal", sigma=-1), "above zero"),
        (lambda: br.ReserveModel(br.Hazards()), "must be of the type Arrivals"),
        (lambda: br.ReserveModel(development=br.Hazards(formula="lines")), "Did you mean 'line'"),
        (
            lambda: br.ReserveModel(development=br.Hazards(formula="log(line)")),
            "numbers above zero",
        ),
        (lambda: br.Hazards(formula="paid ~ line"), "cannot be read"),
        (lambda: br.Hazards(bands=[0, 2, 1]), "rising ages"),
        (lambda: br.Hazards(smooth="false"), "true or false"),
        (lambda: br.Payments("gamma", threshold=5), "Only the splice"),
        (lambda: br.Delay("pareto"), "Unknown delay family"),
        (lambda: br.Sampler(target_accept=95), "between 0 and 1"),
        (lambda: br.load_model("hazard"), "or one of: default"),
    ],
)
def test_bad_settings_are_refused(make, message, ledger):
    with pytest.raises(br.InputError, match=message):
        make().build(ledger)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[arrivals", "cannot be read as TOML"),
        ("[payments]", "Unknown section 'payments'"),
        ("[arrivals.delay]\nfamliy = 'gamma'", r"mine.toml: Unknown setting in \[arrivals.delay\]"),
        ("[arrivals]\ndelay = 'gamma'", "must be a table"),
        ("[development]\nblock = 'os.system'", "Unknown development block"),
        ("format = 99", "Upgrade"),
    ],
)
def test_bad_recipes_are_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(br.InputError, match=message):
        br.load_model(tmp_path / "mine.toml")


def test_claims_without_exposure_are_refused():
    portfolio, exposure = small_portfolio(), table("start_date,end_date,exposure\n2023,2024,10")
    ledger = br.read_claims(
        portfolio.claims, portfolio.transactions, exposure=exposure, valuation_date=2024
    )
    with pytest.raises(
        br.InputError, match="where there is no exposure, first in the period from 2022"
    ):
        br.ReserveModel().build(ledger)


def test_a_ledger_with_no_closed_claim_is_refused():
    listing = table("claim_id,accident_date,report_date,status,paid\nA,2019,2019,open,5")
    with pytest.raises(br.InputError, match="No claim has"):
        br.ReserveModel().build(br.read_claims(listing, valuation_date=2019))


@pytest.mark.parametrize(
    ("recipe", "name"),
    [("hazards", "payments::sigma"), ("renewal", "delay::sigma"), ("link-ratios", "ratios::sd")],
)
def test_a_prior_that_only_the_papers_form_has_still_works(recipe, name, ledger):
    priors = {name: br.Prior("LogNormal", mu=0, sigma=0.2)}
    model = br.load_model(recipe).replace(priors=priors)
    with pytest.warns(br.ReserveWarning, match=f"suit the recipe {recipe}-paper"):
        chosen = model._choose(ledger)[0]
    paper = br.load_model(f"{recipe}-paper")
    assert (chosen.arrivals, chosen.development) == (paper.arrivals, paper.development)
    assert dict(chosen.chosen_priors) == priors


def test_other_priors_keep_the_recommended_form_and_its_errors(ledger):
    model, prior = br.load_model("hazards"), br.Prior("LogNormal", mu=0, sigma=0.2)
    chosen, reasons = model.replace(priors={"hazards::rate": prior})._choose(ledger)
    assert (chosen.development, reasons) == (model.development, [])
    with pytest.raises(br.InputError, match="Did you mean 'payments::shape'"):
        model.replace(priors={"payments::shap": prior}).build(ledger)
    own = replace(model.development, formula="line")
    with pytest.warns(br.ReserveWarning, match="hazards-paper"):
        chosen = model.replace(development=own, priors={"payments::sigma": prior})._choose(ledger)[
            0
        ]
    assert (chosen.development.formula, chosen.development.payments.family) == ("line", "splice")


@pytest.mark.filterwarnings("ignore::bayes_reserve.ConvergenceWarning")
def test_the_textbook_model_says_which_one_to_book(ledger):
    model = br.ReserveModel(sampler=br.Sampler(10, 20, 1, retry=False))
    with pytest.warns(br.ReserveWarning, match="is the one to book"):
        fit = model.fit(ledger, seed=1, progress=False)
    assert 'load_model("default") is the one to book' in fit.choices[0]
    assert not br.load_model("hazards")._choose(ledger)[1]
