import json
from dataclasses import replace
from unittest import mock

import arviz_stats
import h5py
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from helpers import FIXTURES, UNCOMPILED, saved_fit, small_portfolio

import bayes_reserve as br
from bayes_reserve.inference import sampling
from bayes_reserve.inference.diagnostics import diagnose
from bayes_reserve.inference.rhat_ess import rhat_and_ess
from bayes_reserve.inference.sampling import sample

slow = pytest.mark.slow


def chains(shift=0.0, memory=0.0):
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    for draw in range(1, 1000):
        noise[:, draw] += memory * noise[:, draw - 1]
    return xr.Dataset({"x": (("chain", "draw"), noise + shift * np.arange(4)[:, None])})


@pytest.mark.parametrize(
    ("posterior", "diverging", "problem"),
    [
        (chains(shift=0.3), [], "R-hat"),
        (chains(memory=0.9), [], "sample size"),
        (chains(), [1], "diverged"),
    ],
)
def test_each_check_can_fail_a_fit(posterior, diverging, problem):
    assert diagnose(chains(), []).converged
    diagnostics = diagnose(posterior, diverging)
    assert not diagnostics.converged
    assert problem in repr(diagnostics)


@pytest.mark.parametrize("length", [4, 21, 1000])
def test_r_hat_and_effective_sizes_are_arvizs(length):
    kinds = [chains(shift, memory)["x"].values for shift in (0, 0.5) for memory in (-0.7, 0, 0.98)]
    draws = np.array([*kinds, np.round(kinds[1]), np.exp(9 * kinds[2])])[..., :length]
    theirs = {
        "r_hat": array_stats.rhat(draws),
        "ess_bulk": array_stats.ess(draws, method="bulk"),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
    }
    for name, ours in rhat_and_ess(draws).items():
        np.testing.assert_allclose(ours, theirs[name], rtol=1e-9)


@slow
def test_arviz_reads_the_fit_and_agrees_on_the_diagnostics(fit):
    assert isinstance(fit.idata, xr.DataTree)
    assert fit.diagnostics.converged is True
    summary = arviz_stats.summary(fit.idata, var_names=["hazards::rate"], round_to="none")
    ours = fit.diagnostics.table.loc[summary.index]
    np.testing.assert_allclose(
        summary[["r_hat", "ess_bulk"]].astype(float), ours[["r_hat", "ess_bulk"]]
    )
    assert fit.idata.attrs["sampler"] == "nutpie"
    assert "pymc" in json.loads(fit.idata.attrs["versions"])


@slow
def test_the_sampled_density_is_the_built_models(fit, claims):
    model, draw = fit.model.build(claims), fit.idata.isel(chain=1, draw=7)
    point = []
    for rv in model.free_RVs:
        value, transform = draw["posterior"][rv.name].to_numpy(), model.rvs_to_transforms[rv]
        point.append(transform.forward(value).eval(mode=UNCOMPILED) if transform else value)
    log_density = pytensor.function(model.value_vars, model.logp(), mode=UNCOMPILED)(*point)
    assert float(draw["sample_stats"]["lp"]) == pytest.approx(log_density)


@slow
def test_refits_repeat_by_seed(fit, claims):
    assert fit.model.fit(claims.as_of("2023-08-16"), seed=1).diagnostics.converged
    assert fit.model.fit(claims, seed=1).idata["posterior"].equals(fit.idata["posterior"])


@slow
def test_a_fit_that_has_not_converged_warns_at_every_use(fit, claims):
    with pytest.warns(br.ConvergenceWarning, match="NOT converged"):
        short = fit.model.replace(sampler=br.Sampler(draws=20, tune=100)).fit(claims, seed=1)
    assert short.diagnostics.converged is False
    with pytest.warns(br.ConvergenceWarning):
        short.reserves(10)


@slow
def test_a_block_that_fails_is_sampled_again(claims):
    arrivals = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
    model = br.ReserveModel(arrivals, br.Hazards(), sampler=br.Sampler(target_accept=0.05))
    again = model.fit(claims, seed=1)
    assert "hazards" in json.loads(again.idata.attrs["retried"])
    assert again.diagnostics.converged
    assert again.idata["posterior"].sizes["draw"] == model.sampler.draws


def test_a_near_miss_is_sampled_for_as_long_again_with_the_same_steps():
    with pm.Model() as model:
        pm.Normal("many::x", 3, 2, shape=300)
    once = br.Sampler(draws=450, tune=200, retry=False)
    (first, missed), (second, passed) = (
        sample(model, each, 1, progress=False) for each in (once, replace(once, retry=True))
    )
    assert (missed.converged, passed.converged) == (False, True)
    assert json.loads(second.attrs["retried"]) == ["many"]
    kept = second["posterior"]["many::x"].to_numpy()
    assert np.array_equal(kept[:, :225], first["posterior"]["many::x"][:, ::2])
    assert (kept[:, 225:].mean(), kept[:, 225:].std()) == pytest.approx((3, 2), abs=0.03)


def test_a_second_near_miss_doubles_the_chains_again():
    with pm.Model() as model:
        pm.Normal("many::x", 3, 2, shape=300)
    runs, real = [], sampling._checked

    def checked(model, part, sampler, chains):
        """The true checks, but for an effective size that falls short twice."""
        runs.append(chains.positions)
        run = real(model, part, sampler, chains)
        run.diagnostics.table.loc[:, ["r_hat", "ess_bulk"]] = 1.0, 150.0 * len(runs)
        return run

    with mock.patch.object(sampling, "_checked", checked):
        assert sample(model, br.Sampler(draws=600, tune=200), 1, progress=False)[1].converged
    assert [each.shape[1] for each in runs] == [600, 1200, 2400]
    assert np.array_equal(runs[2][:, :1200], runs[1])
    assert len(np.unique(runs[2][:, ::600, 0])) == 16  # no stretch repeats another


@slow
def test_effects_are_saved_in_half_the_room_and_the_rest_in_full(fit, tmp_path):
    fit.save(tmp_path / "q4.nc")
    with xr.open_datatree(tmp_path / "q4.nc", engine="h5netcdf") as opened:
        types = {name: own.dtype for name, own in opened["posterior"].data_vars.items()}
    assert (types["hazards::effect_z"], types["hazards::rate"]) == ("float32", "float64")
    loaded = br.load_fit(tmp_path / "q4.nc").idata["posterior"]
    assert {own.dtype for own in loaded.data_vars.values()} == {np.dtype(float)}


@slow
def test_a_handful_of_claims_gives_a_reserve_and_a_warning():
    with pytest.warns(br.ReserveWarning, match="priors decide"):
        fit = br.load_model("hazards-paper").fit(small_portfolio(claims_per_year=3).read(), seed=1)
    assert np.isfinite(fit.reserves(1000, seed=1).draws()).all()


@slow
def test_a_loaded_fit_gives_the_same_reserves(fit, reserves, tmp_path):
    fit.save(tmp_path / "q4.nc")
    loaded = br.load_fit(tmp_path / "q4.nc")
    assert loaded.model == fit.model
    assert loaded.claims.audit == fit.claims.audit
    assert loaded.idata.identical(fit.idata)
    assert loaded.reserves(2000, seed=1).draws(by="line").equals(reserves.draws(by="line"))


@slow
def test_arviz_opens_a_saved_fit(fit, tmp_path):
    import arviz

    fit.save(tmp_path / "q4.nc")
    opened = arviz.from_netcdf(tmp_path / "q4.nc")
    assert opened["posterior"]["hazards::rate"].equals(fit.idata["posterior"]["hazards::rate"])


@slow
def test_a_failed_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def fill_the_disk(_):
        raise OSError("No space left on device")

    (tmp_path / "q4.nc").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "q4.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")  # kept short to be small
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("fit-*.nc")), ids=lambda path: path.stem)
def test_every_released_format_opens_whole(path):
    fit, expected = saved_fit(path.stem), json.loads(path.with_suffix(".json").read_text())
    assert fit.claims.audit.paid_to_date == expected["paid_to_date"]
    summary = fit.reserves(20_000, seed=2).summary()
    for kind, (mean, sd) in expected["reserves"].items():
        assert summary.loc[kind, "mean"] == pytest.approx(mean, abs=5 * sd / 100)


def test_a_released_recipe_keeps_its_meaning():
    saved = br.load_fit(FIXTURES / "fit-1-default.nc")
    assert br.load_model(FIXTURES / "recipe-1.toml") == saved.model


def test_damaged_and_newer_files_are_refused(tmp_path):
    whole, path = (FIXTURES / "fit-1-hazards.nc").read_bytes(), tmp_path / "fit.nc"
    for content in (b"", b"claim_id,paid", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(br.InputError, match="is damaged"):
            br.load_fit(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_reserve_format"] = 99
    with pytest.raises(br.InputError, match=r"format 99.*Upgrade"):
        br.load_fit(path)
