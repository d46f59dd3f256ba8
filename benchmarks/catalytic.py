"""Time to sample 4 x 1,000 draws of six groups: two sexes in three periods, of the paper's size."""

import time

import numpy as np

import hivmodels as hm
from hivmodels.inference.compiled import CompiledDensity
from hivmodels.inference.density import Density, Parameters
from hivmodels.inference.diagnostics import diagnose
from hivmodels.inference.sampling import sample


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


example = hm.Catalytic.example()
model = hm.Catalytic(**example.tables, **example.spec["options"])
built = model.build()

start = clocks()
density = CompiledDensity(Density(Parameters(built), built.logp()))
print("{} in {:.1f} s ({:.1f} s of CPU)".format("Loaded" if density.was_cached else "Compiled", *clocks() - start))

start = clocks()
for _ in range(5000):
    density(density.density.parameters.centre)
print(f"A gradient, called from Python: {200 * (clocks() - start)[1]:.0f} microseconds of CPU")

for seed in (1, 2, 3):
    start = clocks()
    groups = sample(built, model.sampler, seed)
    wall, cpu = clocks() - start
    steps = float(groups["sample_stats"].n_steps.mean())
    print(f"Sampled in {wall:.1f} s ({cpu:.1f} s of CPU), {steps:.0f} gradients a draw.")
    print(diagnose(groups["posterior"], groups["sample_stats"]))
