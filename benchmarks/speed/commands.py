"""Whole commands, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
from pathlib import Path

import ledgers
import numpy as np
import portfolios

import bayes_reserve as br

COMMAND = [sys.executable, "-m", "bayes_reserve"]
BOOTSTRAP = """
import sys
import chainladder as cl
import pandas as pd

rows = pd.read_csv(sys.argv[2]).merge(pd.read_csv(sys.argv[1])).query("date <= '2019-12-31'")
triangle = cl.Triangle(
    rows, origin="accident_date", development="date", columns="payment", cumulative=False
).grain("OYDY").incr_to_cum()
drawn = cl.BootstrapODPSample(n_sims=5000, random_state=1).fit_transform(triangle)
print(cl.Chainladder().fit(drawn).ibnr_.sum("origin").to_frame().describe())
"""
# A child starts with its parent's peak of memory, so a small process stands between them.
MEASURE = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def timed(*arguments, **environment):
    """The seconds of a command, and its peak of memory in GB."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as empty:  # so that no package is found by being here
        done = subprocess.run(
            [sys.executable, "-S", "-c", MEASURE, *map(str, arguments)],
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
            capture_output=True,
            text=True,
            cwd=empty,
        )
    if done.returncode:
        sys.exit(f"Exit status {done.returncode}: {done.stderr[-600:]}")
    return time.perf_counter() - started, int(done.stdout) / 1e6


def in_turns(rounds, **commands):
    """The median seconds of each command. They take turns, since a machine's speed drifts."""
    seconds = [[timed(*command)[0] for command in commands.values()] for _ in range(rounds + 1)]
    return dict(zip(commands, np.median(seconds[1:], axis=0), strict=True))


def command(name, files, date, out, *options):
    inputs = [files[0], "--transactions", files[1], "--valuation-date", date]
    return [*COMMAND, name, *inputs, "--out", out, *options]


def splice():
    return [file.resolve() for file in portfolios.files("splice-1")]


def whole_run():
    with tempfile.TemporaryDirectory() as name:
        folder, bootstrap = Path(name), [sys.executable, "-c", BOOTSTRAP, *splice()]
        runs = {
            recipe: command("run", splice(), 2019, folder / recipe, "--model", recipe)
            for recipe in ("default", "hazards")
        }
        seconds = in_turns(5, bootstrap=bootstrap, **runs)
        print(f"ODP bootstrap, 5,000 draws: {seconds['bootstrap']:.1f} s")
        for recipe, run in runs.items():
            size, firsts = (folder / recipe / "fit.nc").stat().st_size / 1e6, []
            for attempt in range(3):
                cache = folder / f"{recipe}-{attempt}"
                empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
                firsts.append((timed(*run, **empty)[0], timed(*bootstrap)[0]))
            first, beside = np.median(firsts, axis=0)
            print(
                f"{recipe}: {seconds[recipe]:.1f} s ({seconds[recipe] / seconds['bootstrap']:.2f} "
                f"times); first run {first:.1f} s ({first / beside:.2f} times); "
                f"fit.nc {size:.1f} MB",
                flush=True,
            )


def backtest():
    years = range(2014, 2019)
    with tempfile.TemporaryDirectory() as out:
        seconds = in_turns(
            3,
            five=command("backtest", splice(), 2019, out, *(f"--at={year}" for year in years)),
            one=command("backtest", splice(), 2019, out, f"--at={years[-1]}"),
            run=command("run", splice(), 2019, out),
        )
    claims, model = portfolios.read("splice-1", 2019), br.load_model("default")
    calls = {
        "five": lambda: br.backtest(claims, list(years), model, seed=1),
        "fit": lambda: model.fit(claims, seed=1, progress=False),
        "fit and reserves": lambda: model.fit(claims, seed=1, progress=False).reserves(seed=1),
    }
    within = {name: min(timeit.repeat(call, number=1, repeat=2)) for name, call in calls.items()}
    for title, own in (("As commands", seconds), ("Within Python", within)):
        five = own.pop("five")
        others = (f"{name} {each:.1f} s ({five / each:.2f} times)" for name, each in own.items())
        print(f"{title}: five dates {five:.1f} s;", "; ".join(others), flush=True)


def million():
    """Beside the commit that BAYES_RESERVE_BASELINE names, by default the first release."""
    baseline = os.environ.get("BAYES_RESERVE_BASELINE", "9841ada")
    with tempfile.TemporaryDirectory() as name:
        folder, root = Path(name), Path(__file__).parents[2]
        tree = subprocess.check_output(["git", "archive", baseline], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(tree)) as archive:
            archive.extractall(folder / "baseline", filter="data")
        claims, rows = ledgers.write(1_000_000, 5_000_000, folder)
        print(f"{claims:,} claims, {rows:,} transactions", flush=True)
        files, seconds = (folder / "claims.csv", folder / "transactions.csv"), []
        for side, path in (("now", root), (baseline, folder / "baseline")):
            timed(*COMMAND, "demo", PYTHONPATH=path)  # compiles its kernels
            run = command("run", files, 2024, folder / "out", "--draws", 1000)
            took, peak = timed(*run, PYTHONPATH=path)
            seconds.append(took)
            print(f"{side}: {took:.0f} s, {peak:.2f} GB", flush=True)
    print(f"{seconds[0] / seconds[1]:.2f} times")


def start():
    seconds = in_turns(
        7,
        ours=[Path(sys.executable).with_name("bayes-reserve"), "--help"],
        pandas=[sys.executable, "-c", "import pandas"],
    )
    print(f"--help takes {seconds['ours'] / seconds['pandas']:.2f} times as long as import pandas")
