"""How long the simulator takes to solve fifty years of an epidemic, and to draw a survey from it."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art
from hivmodels.simulate.samples import draw_people


def timed(label: str, work: Callable[[], object], repeats: int = 5) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        work()
    wall, cpu = (1000 * spent / repeats for spent in (time.perf_counter() - wall, time.process_time() - cpu))
    print(f"{label}: {cpu:.0f} ms of CPU, {wall:.0f} ms of wall time")


def solve(step: float, art: Art | None = None) -> None:
    Epidemic(step=step, art=art).truth([(15, 50)], 2010)


timed("Both sexes, step 0.25", partial(solve, 0.25))
timed("The same with ART", partial(solve, 0.25, Art()))
timed("Step 0.1", partial(solve, 0.1))
solved, rng = Epidemic(), np.random.default_rng(0)
draw_people(solved, rng, 100)
timed("A survey of 100,000 people", partial(draw_people, solved, rng, 100_000))
