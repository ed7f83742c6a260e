"""Whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ledgers
import portfolios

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


def timed(*arguments, repeats=1, **environment):
    """The least seconds of some runs, and the peak of memory in GB."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", "-c", MEASURE, *map(str, arguments)],
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        seconds.append(time.perf_counter() - started)
        if done.returncode:
            print(f"exit status {done.returncode}: {done.stderr[-600:]}")
    return min(seconds), int(done.stdout) / 1e6


def run(claims, transactions, date, *options):
    return [
        *COMMAND,
        "run",
        claims,
        "--transactions",
        transactions,
        "--valuation-date",
        date,
        *options,
    ]


def whole_run():
    files = [portfolios.folder() / "splice-1" / f"{n}.csv.gz" for n in ("claims", "transactions")]
    baseline = timed(sys.executable, "-c", BOOTSTRAP, *files, repeats=3)[0]
    print(f"ODP bootstrap, 5,000 draws: {baseline:.1f} s")
    for recipe in ("hazards-paper", "default"):
        with tempfile.TemporaryDirectory() as folder:
            command = run(*files, 2019, "--model", recipe, "--out", f"{folder}/out")
            caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            cold, warm = (timed(*command, repeats=n, **caches)[0] for n in (1, 2))
        print(f"{recipe}: warm {warm:.1f} s ({warm / baseline:.1f} times),", end=" ")
        print(f"cold {cold:.1f} s ({cold / baseline:.1f} times)", flush=True)


def million():
    seconds = []
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            claims, rows = ledgers.write(count, 5 * count, folder)
            files = folder / "claims.csv", folder / "transactions.csv"
            took, peak = timed(*run(*files, 2024, "--draws", 1000, "--out", folder / "out"))
        seconds.append(took)
        print(f"{claims:,} claims, {rows:,} transactions: {took:.0f} s, {peak:.2f} GB", flush=True)
    print(f"ten times the ledger takes {seconds[1] / seconds[0]:.1f} times as long")


def start():
    baseline = timed(sys.executable, "-c", "import pandas", repeats=7)[0]
    ours = timed(Path(sys.executable).with_name("bayes-reserve"), "--help", repeats=7)[0]
    print(f"--help {ours:.2f} s, import pandas {baseline:.2f} s: {ours / baseline:.2f} times")
