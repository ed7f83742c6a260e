"""No finished work is lost to a folder, a terminal, a cluster or a cache that fails."""

import errno
import io
import json
import os
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from helpers import FIXTURES, small_portfolio

import bayes_reserve as br
from bayes_reserve import _workers, cli
from bayes_reserve._files import shipped
from bayes_reserve.report import files
from bayes_reserve.reserving import batch

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
slow = pytest.mark.slow
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights and descriptors")

DATA = shipped("data")
SAMPLE = [DATA / "claims.csv", "--transactions", DATA / "transactions.csv"]
SAMPLE += ["--valuation-date", "2024"]
SHORT = br.Sampler(draws=20, tune=50, chains=2, retry=False)
COUNTS = br.load_model("ibnr-count").replace(sampler=SHORT)


def command(*arguments, out=None, err=None):
    """The exit status and, unless streams are given, what was printed."""
    out, err = out or io.StringIO(), err or io.StringIO()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.setattr(sys, "argv", ["bayes-reserve", *map(str, arguments)])
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        cli.main()
    texts = [each.getvalue() if isinstance(each, io.StringIO) else None for each in (out, err)]
    return stopped.value.code, *texts


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture(scope="module")
def counts():
    with pytest.warns(br.ConvergenceWarning):
        return COUNTS.fit(small_portfolio().read(), seed=1, progress=False)


@pytest.fixture
def fits(counts, monkeypatch):
    """Every fit gives one made earlier, and every report is brief. Lists the calls to fit."""
    calls = []

    def fit(*arguments, **_):
        calls.append(arguments)
        return counts

    def brief(results):
        return {"summary.json": json.dumps(results.summary()).encode()}

    monkeypatch.setattr(br.ReserveModel, "fit", fit)
    monkeypatch.setattr(
        "bayes_reserve.validation.classical_reserves.chain_ladder", raising(br.InputError(""))
    )
    for module in (files, batch):
        monkeypatch.setattr(module, "result_files", brief)
    return calls


@pytest.fixture
def commands(tmp_path):
    """The arguments of each command that writes, and a file that it writes."""
    (plan := tmp_path / "plan.toml").write_text(
        f"""model = "ibnr-count"
        [portfolios."oddział"]
        claims = '{SAMPLE[0]}'
        transactions = '{SAMPLE[2]}'
        valuation_date = 2024-12-31""",
        encoding="utf-8",
    )
    (out := tmp_path / "oddział").mkdir()
    rest, sample = ["--out", out, "--draws", 50], [*SAMPLE, "--model", "ibnr-count"]
    return {
        "demo": (["demo", "--out", out], out / "fit.nc"),
        "run": (["run", *sample, *rest], out / "fit.nc"),
        "report": (["report", FIXTURES / "fit-1-renewal.nc", *rest], out / "summary.json"),
        "backtest": (["backtest", *sample, "--at", "2023", *rest], out / "backtest.csv"),
        "batch": (["batch", plan, *rest], out / "portfolios.csv"),
    }


@pytest.fixture
def no_benchmarks(monkeypatch):
    monkeypatch.setattr("bayes_reserve.reserving.backtesting.BENCHMARKS", {})


# Folders


@posix
@pytest.mark.parametrize("mask", [0o002, 0o027])
def test_staged_files_and_folders_get_the_rights_of_the_umask(tmp_path, mask):
    modes = []

    def write(path):
        modes.append(stat.S_IMODE(path.parent.stat().st_mode))  # Windows hands these on to files
        path.write_bytes(b"new")

    before = os.umask(mask)
    try:
        written = files.publish({"a": b"new", "b": write}, tmp_path / "out")
    finally:
        os.umask(before)
    assert modes == [0o777 & ~mask]
    assert {stat.S_IMODE(path.stat().st_mode) for path in written} == {0o666 & ~mask}


@slow
@pytest.mark.parametrize("name", ["run", "backtest", "batch"])
def test_an_unwritable_folder_is_tried_once_before_the_fit(commands, fits, monkeypatch, name):
    tries = []

    def refuse(path, _):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr(tempfile, "_get_candidate_names", raising(AssertionError("tempfile")))
    status, _, err = command(*commands[name][0])
    assert (status, len(tries), fits) == (2, 1, [])
    assert "Permission denied" in err and "--out" in err


# Terminals and pipes


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_header_outside_the_encoding_is_escaped(tmp_path, encoding):
    claims = pd.read_csv(SAMPLE[0]).rename(columns={"line": "oddział"})
    claims.to_csv(path := tmp_path / "claims.csv", index=False)

    def printed(*arguments):
        out, err = (io.TextIOWrapper(io.BytesIO(), encoding) for _ in range(2))
        status = command("check", *arguments, out=out, err=err)[0]
        return status, *(each.buffer.getvalue().decode(encoding) for each in (out, err))

    status, out, _ = printed(path, *SAMPLE[1:])
    assert status == 0 and r"oddzia\u0142" in out
    audit = json.loads(printed(path, *SAMPLE[1:], "--json")[1])
    assert "oddział" in json.dumps(audit, ensure_ascii=False)
    status, _, err = printed(tmp_path / "oddział.csv", *SAMPLE[1:])
    assert status == 2 and r"oddzia\u0142.csv" in err


@slow
@pytest.mark.parametrize("name", ["demo", "run", "report", "backtest", "batch"])
def test_every_command_outlives_its_reader(commands, fits, no_benchmarks, name):
    arguments, written = commands[name]
    reading, writing = os.pipe()
    os.close(reading)
    err = io.TextIOWrapper(io.BytesIO(), "ascii")
    with os.fdopen(writing, "w", encoding="cp1252") as out:
        assert command(*arguments, out=out, err=err)[0] == 3  # the chains are short
    assert written.is_file()
    assert not list(written.parent.glob("unreported*"))


@posix
@pytest.mark.parametrize(
    ("redirection", "date", "status"), [(">&- 2>&-", "2024", 0), ("2>&1", "never", 2)]
)
def test_the_exit_status_survives_closed_streams(redirection, date, status):
    reading, writing = os.pipe()
    os.close(reading)
    check = [sys.executable, "-m", "bayes_reserve", "check", *SAMPLE[:-1], date]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    shell = ["sh", "-c", f'exec "$@" {redirection}', "sh", *check]
    assert subprocess.run(shell, stdout=writing, env=buffered).returncode == status
    os.close(writing)


def test_text_lost_to_a_full_disk_is_an_error():
    class Full(io.StringIO):
        flush = raising(OSError(errno.ENOSPC, "No space left on device"))

    status, _, err = command("check", *SAMPLE, "--json", out=Full())
    assert status == 2 and "No space left" in err


# Failures after the fit


@slow
@pytest.mark.parametrize(
    ("step", "error", "status"),
    [
        ("bayes_reserve.reserving.fit.Fit.reserves", KeyboardInterrupt(), 130),
        ("bayes_reserve.reserving.fit.Fit.dashboard", MemoryError(), 2),
        ("bayes_reserve.report.files._swap", PermissionError(errno.EACCES, "In use"), 2),
    ],
)
def test_a_fit_outlives_its_report(commands, fits, counts, step, error, status):
    arguments, saved = commands["run"]
    out, earlier = saved.parent, dict.fromkeys(["fit.nc", "summary.json", "dashboard.html"], b"old")
    files.publish(earlier, out)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step, raising(error))
        ended, _, err = command(*arguments, *["--dashboard"] * step.endswith("dashboard"))
    [spare] = out.glob("unreported-fit-*.nc")
    assert ended == status and f'bayes-reserve report "{spare}" --out "{out}"' in err
    assert contents(out) == earlier | {spare.name: (kept := spare.read_bytes())}

    assert command("report", spare, "--out", out, "--draws", 50)[0] == 3
    assert set(contents(out)) == {"fit.nc", "summary.json"} and saved.read_bytes() == kept
    mean = json.loads((out / "summary.json").read_text())["ibnr_count"]["mean"]
    assert (len(fits), mean) == (1, pytest.approx(counts.reserves(50, seed=1).draws().mean()))


@slow
def test_a_fit_goes_elsewhere_when_its_folder_has_gone(commands, fits, counts, monkeypatch):
    arguments, saved = commands["run"]

    def fit(*_, **__):
        saved.parent.rmdir()
        saved.parent.touch()
        return counts

    monkeypatch.setattr(br.ReserveModel, "fit", fit)
    monkeypatch.setattr(tempfile, "tempdir", str(saved.parents[1]))
    status, _, err = command(*arguments)
    [spare] = saved.parents[1].glob("bayes-reserve-*/unreported-fit-*.nc")
    assert status == 2 and str(spare) in err
    assert br.load_fit(spare).summary().equals(counts.summary())


@slow
def test_a_back_test_outlives_its_folders(commands, fits, no_benchmarks, monkeypatch):
    arguments, written = commands["backtest"]
    written.mkdir()  # refuses to be replaced, as a file that is open in Excel does
    full = raising(OSError(errno.ENOSPC, "No space left"))
    monkeypatch.setattr("bayes_reserve.reserving.forecasts.replacing", full)
    status, _, err = command(*arguments, "--keep")
    [spare] = written.parent.glob("unreported-backtest-*")
    assert status == 2 and str(spare) in err and "a rerun will fit it again" in err
    assert pd.read_csv(spare / "backtest.csv")["model"].tolist() == ["ibnr-count"]


@slow
def test_a_batch_goes_on_from_a_failed_report_and_from_ctrl_c(counts, fits, tmp_path):
    portfolios, day = dict.fromkeys("abcd", counts.claims), str(counts.claims.valuation_day)
    (locked := tmp_path / "a" / day / "summary.json").mkdir(parents=True)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        usual, stop = batch.result_files, raising(KeyboardInterrupt())
        patch.setattr(batch, "result_files", lambda r: (stop if len(fits) == 3 else usual)(r))
        br.run_portfolios(portfolios, tmp_path, COUNTS, draws=50)
    table = pd.read_csv(tmp_path / "portfolios.csv")
    assert table["status"].tolist() == ["failed", "fitted", "failed", "failed"]
    assert "summary.json" in table["reason"][0] and "was stopped" in table["reason"][3]

    locked.rmdir()
    table = br.run_portfolios(portfolios, tmp_path, COUNTS, draws=50)
    assert table["status"].tolist() == ["kept", "kept", "kept", "fitted"] and len(fits) == 4
    assert not list(tmp_path.rglob("unreported*"))


# Clusters


@contextmanager
def scheduler(workers=1):
    """A scheduler on loopback, with its workers in this process."""
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, **settings
    ) as cluster:
        yield cluster


@slow
@pytest.mark.parametrize("name", ["run", "report", "backtest", "batch"])
def test_a_dead_address_is_refused_before_the_fit(commands, fits, monkeypatch, name):
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as released:
        address = f"tcp://127.0.0.1:{released.getsockname()[1]}"
    monkeypatch.setattr(_workers, "_PATIENCE", 0.1)
    status, out, err = command(*commands[name][0], "--scheduler", address)
    assert (status, out, fits) == (2, "", [])
    assert f"No scheduler answers at {address}" in err


@slow
def test_a_run_ends_here_if_the_scheduler_dies_during_the_fit(commands, fits, counts, monkeypatch):
    arguments, saved = commands["run"]
    with scheduler(workers=0) as cluster:

        def fit(*_, **__):
            cluster.close()
            monkeypatch.setattr(_workers, "_PATIENCE", 0.1)
            return counts

        monkeypatch.setattr(br.ReserveModel, "fit", fit)
        status, _, err = command(*arguments, "--scheduler", cluster.scheduler_address)
    assert status == 3 and err.count("This process does the rest") == 1
    mean = json.loads(saved.with_name("summary.json").read_text())["ibnr_count"]["mean"]
    assert mean == pytest.approx(counts.reserves(50, seed=1).draws().mean())


@slow
def test_each_job_ends_once_if_the_scheduler_dies_midway():
    done = []
    with scheduler() as cluster, pytest.warns(br.ReserveWarning, match="does the rest"):
        for job, result in _workers.finished(pow, 2, range(9), cluster.scheduler_address):
            done.append((job, result))
            if len(done) == 3:
                cluster.close()
    assert sorted(done) == [(job, 2**job) for job in range(9)]


@slow
def test_a_scheduler_without_workers_says_so_and_waits(monkeypatch):
    said = []
    with scheduler(workers=0) as cluster:
        monkeypatch.setattr(_workers, "_PATIENCE", 0.9)
        monkeypatch.setattr(
            _workers, "warn_of_setback", lambda text: (said.append(text), cluster.scale(1))
        )
        assert list(_workers.finished(pow, 2, [3], cluster.scheduler_address)) == [(3, 8)]
    assert len(said) == 1 and "no workers" in said[0]


@slow
@pytest.mark.parametrize(
    ("package", "cause"),
    [("raise ModuleNotFoundError('No module')", "No module"), ("__version__ = '0'", "version 0")],
)
def test_a_batch_ends_here_if_workers_lack_the_package(commands, fits, tmp_path, package, cause):
    arguments, written = commands["batch"]
    (tmp_path / "bayes_reserve").mkdir()
    for name in ("__init__.py", "_version.py"):
        (tmp_path / "bayes_reserve" / name).write_text(package)
    worker = (
        "import asyncio, sys, distributed\n"
        "async def work():\n"
        "    here = {'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}\n"
        "    await (await distributed.Worker(sys.argv[1], **here)).finished()\n"
        "asyncio.run(work())"
    )
    with scheduler(workers=0) as cluster:
        address = cluster.scheduler_address
        with subprocess.Popen([sys.executable, "-c", worker, address], cwd=tmp_path) as process:
            try:
                status, _, err = command(*arguments, "--scheduler", address)
            finally:
                process.kill()
    assert status == 3 and cause in err and "on every worker" in err
    assert pd.read_csv(written)["status"].tolist() == ["fitted"]


# Caches


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """A file stands in the way of each folder, since rights would not stop an administrator."""
    package = tmp_path / "bayes_reserve"
    shutil.copytree(Path(br.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    (temporary := tmp_path / "temporary").mkdir()
    homes = ["HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"]
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTENSOR"))}
    settings |= dict.fromkeys(homes, str(home)) | {"TMPDIR": str(temporary)}
    (package / "kernel.py").write_text(
        "from bayes_reserve.distributions.jit import compiled\n"
        "import pymc\n"
        "print(compiled(lambda x: 2 * x)(21))"
    )
    run = [sys.executable, "-m", "bayes_reserve.kernel"]
    done = subprocess.run(run, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr and "FutureWarning" not in done.stderr
    assert not list(temporary.iterdir())
