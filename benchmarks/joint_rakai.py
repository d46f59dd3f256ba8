"""Time to fit `Joint` to Rakai with compiled code cached: two sites, two sexes, 35 ages, 19 years."""

import sys
import time
from pathlib import Path

from _measure import Stopwatch, Table, machine_speed, timed_fit

import hivmodels as hm

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared/data/rakai"
# The default sampler runs far past an ESS of 400, for the sake of R-hat.
RUNS = {"to ESS 400": {"tune": 500, "draws": 600}, "default": {}}
if not DATA.exists():
    print(f"Skipped: this benchmark needs {DATA}, which is not distributed.")
    sys.exit(0)

model = hm.from_spec(ROOT / "specs/rakai_joint.toml", DATA)
title = f"Wall seconds on every core, then CPU seconds; {machine_speed(model)}"
table = Table(title, "run", "wall", "compile", "sample", "summarise", "gradients a draw", "diagnostics")
for run, sampler in RUNS.items():
    watch, start = Stopwatch(), time.perf_counter()
    fit = timed_fit(model, watch, seed=2, **sampler)
    row = {"run": run, "wall": time.perf_counter() - start, **watch.seconds, "diagnostics": fit.diagnostics}
    table.add(row | {"gradients a draw": float(fit.groups["sample_stats"].n_steps.mean())})
