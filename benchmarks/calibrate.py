"""Check that the true reserve's percentile is uniform, on portfolios from a model's own prior.

python benchmarks/calibrate.py hazards|markov|renewal|increments|link-ratios [PORTFOLIOS]
"""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import calibration

name, count = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 200
if name in ("hazards", "markov"):
    percentiles = calibration.percentiles(name, range(count))
else:
    percentiles = import_module(f"calibration_{name.replace('-', '_')}").percentiles(range(count))
found = np.empty(count)
for seed, percentile in enumerate(percentiles):
    found[seed] = percentile
    print(f"{percentile:.2f}", end=" ", file=sys.stderr)
test = stats.kstest(found, "uniform")
print(f"{name}: {count} portfolios, KS distance {test.statistic:.3f}, p = {test.pvalue:.2f}")
print(f"inside the 90% interval: {((found >= 0.05) & (found <= 0.95)).mean():.1%}")
print("by fifth:", *np.histogram(found, 5, (0, 1))[0])
