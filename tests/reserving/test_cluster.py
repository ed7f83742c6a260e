"""Many portfolios, back-tests and draws: here, resumed, and on a real cluster on loopback."""

import json
import threading
import time
import warnings

import pandas as pd
import pytest
from helpers import FIXTURES, small_portfolio

import bayes_reserve as br

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")]

MODEL = br.ReserveModel(sampler=br.Sampler(draws=50, tune=100, chains=2, retry=False))
DATES = ["2023", "2024"]


@pytest.fixture(scope="module")
def portfolios():
    return {name: small_portfolio(seed).read() for seed, name in enumerate(["motor", "home"])}


@pytest.fixture(scope="module")
def local(portfolios, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)
        return out, br.run_portfolios(portfolios, out, MODEL, at=DATES, draws=200)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_each_result_is_that_of_its_own_fit(local, portfolios):
    out, table = local
    alone = MODEL.fit(portfolios["home"].as_of(2023), seed=1).reserves(200, seed=1)
    assert table.loc[("home", "2023-12-31"), "mean"] == alone.draws().mean()
    assert table.index.get_level_values(0).tolist() == ["motor", "motor", "home", "home"]
    assert (out / "home" / "2023-12-31" / "report.html").is_file()
    assert pd.read_csv(out / "portfolios.csv")["mean"].tolist() == pytest.approx(
        table["mean"].tolist()
    )


def test_a_rerun_fits_only_what_is_missing_or_changed(local, portfolios):
    out, first = local
    (out / "home" / "2024-12-31" / "fit.nc").unlink()
    broken = {"claims": out / "absent.csv"}
    again = br.run_portfolios(portfolios | {"marine": broken}, out, MODEL, at=DATES, draws=200)
    assert again["status"].tolist() == ["kept", "kept", "kept", "fitted", "failed", "failed"]
    assert "no such file" in again["reason"].iloc[-1]
    assert again["mean"][:4].equals(first["mean"])

    ceding = MODEL.replace(valuation=br.Valuation(treaty=br.QuotaShare(0.25)))
    changed = {"motor": portfolios["motor"], "home": small_portfolio(7).read()}
    table = br.run_portfolios(changed, out, ceding, draws=200)
    assert table["status"].tolist() == ["kept", "fitted"]
    assert table["mean"].iloc[0] == first["mean"].iloc[1]
    assert "ceded" in json.loads((out / "motor" / "2024-12-31" / "summary.json").read_text())


def test_a_back_test_resumes_from_its_kept_fits(portfolios, tmp_path, monkeypatch):
    model = MODEL.replace(
        development=br.Blend({"one": br.Hazards(), "other": br.Renewal()}, [1, 1])
    )
    settings = {"draws": 200, "seed": 1, "keep": tmp_path, "benchmarks": False}
    first = br.backtest(portfolios["motor"], 2023, model, **settings)
    monkeypatch.delattr(br.ReserveModel, "fit")
    again = br.backtest(portfolios["motor"], 2023, model, **settings)
    assert len(first.table) == 2 and again.table.equals(first.table)


def test_draws_on_a_cluster_are_the_local_ones(client):
    fit, layer = br.load_fit(FIXTURES / "fit-1-default.nc"), br.ExcessOfLoss(5000)
    here = fit.reserves(3000, seed=1, treaty=layer)
    there = fit.reserves(3000, seed=1, treaty=layer, client=client.scheduler.address)
    for options in ({}, {"by": "accident_quarter", "basis": "net"}):
        assert there.draws(**options).equals(here.draws(**options))


def test_a_back_test_on_a_cluster_is_the_local_one(client, portfolios):
    here, there = (
        br.backtest(
            portfolios["motor"],
            ["2023-06", "2023"],
            MODEL,
            draws=200,
            seed=1,
            benchmarks=False,
            client=each,
        )
        for each in (None, client)
    )
    assert len(here.table) == 6 and there.table.equals(here.table)


def test_portfolios_come_out_the_same_when_a_worker_is_ended_midway(
    client, portfolios, local, tmp_path
):
    workers, ended = list(client.cluster.workers.values()), []

    def end_a_busy_worker():
        for _ in range(1200):
            busy = [
                w
                for w in workers
                if any("on_worker" in k for k in client.processing().get(w.worker_address, ()))
            ]
            if busy:
                time.sleep(0.5)
                busy[0].process.process._process.kill()
                ended.append(busy[0])
                return
            time.sleep(0.05)

    ending = threading.Thread(target=end_a_busy_worker)
    ending.start()
    table = br.run_portfolios(portfolios, tmp_path, MODEL, at=DATES, draws=200, client=client)
    ending.join()
    assert ended
    pd.testing.assert_frame_equal(table, local[1], check_exact=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"portfolios": {"../up": {"claims": "a.csv"}}}, "cannot name a folder"),
        ({"portfolios": {"a": {"claims": "a.csv"}}}, "needs the setting valuation_date"),
        ({"portfolios": {"a": {"claim": "a.csv"}}}, "Did you mean 'claims'"),
        ({"model": {"motor": "default"}}, "no model for home"),
        ({"client": object()}, "running dask.distributed Client"),
    ],
)
def test_bad_plans_are_refused(portfolios, tmp_path, settings, message):
    with pytest.raises(br.InputError, match=message):
        br.run_portfolios(**{"portfolios": portfolios, "out": tmp_path} | settings)
