"""`CCMPP`: the time to fit eleven sites with caches warm, and the cost of a gradient as sites are added."""

import time
import warnings

import numpy as np

import hivmodels as hm
from hivmodels.inference.compiled import CompiledDensity
from hivmodels.inference.density import Density, Parameters
from hivmodels.simulate.cohort_components import draw_studies

GRADIENTS = 1000


def simulated(sites: int) -> hm.CCMPP:
    studies = draw_studies(np.random.default_rng(0), sites)
    return hm.CCMPP(**studies.tables, **studies.options)


for sites in (11, 22, 44, 88):
    graph = simulated(sites).build()
    parameters = Parameters(graph)
    density = CompiledDensity(Density(parameters, graph.logp()))
    start = time.process_time()
    for _ in range(GRADIENTS):
        density(parameters.centre)
    each = 1e6 * (time.process_time() - start) / GRADIENTS
    print(f"{sites} sites: {each:.0f} us of CPU a gradient, {each / sites:.1f} a site; cached: {density.was_cached}")

warnings.simplefilter("ignore", hm.FitWarning)
model = simulated(11)
wall, cpu = time.perf_counter(), time.process_time()
fit = model.fit(seed=1, progress=False)
print(f"Fit: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU. {fit.diagnostics}")
