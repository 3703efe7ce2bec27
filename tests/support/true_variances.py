"""The variances of some figures over thousands of simulated samples, for quick tests to compare estimated ones with.

Only the estimates enter them, and no standard error. `PYTHONPATH=tests python tests/support/true_variances.py [CASE]`
simulates them again, which is needed only when a case or an estimator changes.
"""

import json
import sys
from functools import partial
from pathlib import Path

from support.chain_simulation import Case, Study, households

FILE = Path(__file__).with_suffix(".json")
RUNS, SEED = 4000, 1


def totals(case, runs, seed):
    return Study(case).totals(runs, seed)


def changes(lag, runs, seed):
    return Study(Case("uniform", n=1200, take_all="reweight")).changes(runs, lag, 0.8, seed)


CASES = {
    "linear calibration": partial(totals, Case(method="linear")),
    "take-alls reweighted": partial(totals, Case(method="ratio", n=1600, take_all="reweight")),
    "unknown eligibility": partial(totals, Case("groups", eligibility=True)),
    "follow-up": partial(totals, Case(truth="own sales", follow_up=0.4)),
    "change after one wave": partial(changes, 1),
    "change after twelve waves": partial(changes, 12),
    "households": households,
}


def stored():
    return json.loads(FILE.read_text()) if FILE.exists() else {}


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        found = CASES[name](RUNS, SEED)
        FILE.write_text(json.dumps(stored() | {name: float(f"{found.variance:.4g}")}, indent=2) + "\n", newline="\n")
        print(f"{name}: estimated over true variance {found.variance_ratio:.3f}", flush=True)
