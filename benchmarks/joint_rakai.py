"""Time to fit `Joint` to Rakai with default settings, compiled code cached: two sites, two sexes, 35 ages, 19 years."""

import sys
import time
from pathlib import Path

from _measure import Stopwatch, Table, gradient_seconds, timed_fit

import hivmodels as hm

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared/data/rakai"
if not DATA.exists():
    print(f"Skipped: this benchmark needs {DATA}, which is not distributed.")
    sys.exit(0)

model = hm.from_spec(ROOT / "specs/rakai_joint.toml", DATA)
title = f"Wall seconds on every core, then CPU seconds; a gradient takes {1e6 * gradient_seconds(model):.0f} µs"
table = Table(title, "wall", "compile", "sample", "summarise", "diagnostics")
watch, start = Stopwatch(), time.perf_counter()
fit = timed_fit(model, watch, seed=2)
table.add({"wall": time.perf_counter() - start, **watch.seconds, "diagnostics": fit.diagnostics})
