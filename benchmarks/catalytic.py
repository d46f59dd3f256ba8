"""Time to sample 4 x 1,000 draws of six groups: two sexes in three periods, of the paper's size."""

import time

from _measure import Stopwatch, Table, example, machine_speed

from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.samplers.sampling import sample

model = example("catalytic")
built, title = model.build(), f"Seconds, on every core; {machine_speed(model)}"
table = Table(title, "seed", "wall", "CPU", "gradients a draw", "diagnostics")
for seed in (1, 2, 3):
    watch, start = Stopwatch(), time.perf_counter()
    groups = sample(built, model.sampler.replace(chains=4, draws=1000), seed)
    watch.lap("CPU")
    row = {
        "seed": seed,
        "wall": time.perf_counter() - start,
        "gradients a draw": float(groups["sample_stats"].n_steps.mean()),
    }
    table.add(row | watch.seconds | {"diagnostics": diagnose(groups["posterior"], groups["sample_stats"])})
