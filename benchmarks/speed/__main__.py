"""Speed and memory, each as a ratio to a baseline that is timed in the same run.

python benchmarks/speed [run|backtest|million|start|sampling|growth|events|tape ...]
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import commands
import events
import sampling
import tape

import bayes_reserve as br

STUDIES = {
    "run": commands.whole_run,
    "backtest": commands.backtest,
    "million": commands.million,
    "start": commands.start,
    "sampling": sampling.against_claim_by_claim,
    "growth": sampling.growth,
    "events": events.per_event,
    "tape": tape.against_pytensor,
}

warnings.simplefilter("ignore", br.ReserveWarning)
for name in sys.argv[1:] or STUDIES:
    print(f"== {name}", flush=True)
    STUDIES[name]()
