"""Check that the true reserve's percentile is uniform, on portfolios from a model's own prior.

python benchmarks/calibrate.py hazards|markov [PORTFOLIOS]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from calibration import percentiles

name, count = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 200
found = np.empty(count)
for seed, percentile in enumerate(percentiles(name, range(count))):
    found[seed] = percentile
    print(f"{percentile:.2f}", end=" ", file=sys.stderr)
test = stats.kstest(found, "uniform")
print(f"{name}: {count} portfolios, KS distance {test.statistic:.3f}, p = {test.pvalue:.2f}")
print(f"inside the 90% interval: {((found >= 0.05) & (found <= 0.95)).mean():.1%}")
print("by fifth:", *np.histogram(found, 5, (0, 1))[0])
