"""The public portfolios, from the folder that BAYES_RESERVE_DATA names."""

import os
import sys
from pathlib import Path

import bayes_reserve as br


def folder():
    if not os.environ.get("BAYES_RESERVE_DATA"):
        sys.exit("Set BAYES_RESERVE_DATA to the folder of public portfolios (docs/validation.md).")
    return Path(os.environ["BAYES_RESERVE_DATA"])


def read(name, valuation_date):
    files = [
        folder() / name / f"{table}.csv.gz" for table in ("snapshots", "claims", "transactions")
    ]
    return br.read_claims(*filter(Path.exists, files), valuation_date=valuation_date)
