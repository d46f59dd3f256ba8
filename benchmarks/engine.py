"""The time to the first draw and for one gradient, against an earlier commit, in turn. Keep the machine idle.

python benchmarks/engine.py [MODEL...] [--commit COMMIT] [--rounds N]

Each measurement is a new process with a warm cache, after its imports. The table gives the best of the rounds.
"""

import argparse
import time
from typing import Any
from unittest.mock import patch

from _measure import ROOT, Table, checked_out, example, import_libraries, in_new_process

COUNTRIES = ROOT.parent / "shared/data/countries"
FIRST_DRAW, GRADIENT = "first draw, s", "gradient, microseconds"


class _FirstDraw(Exception):
    pass


def measure(name: str) -> dict[str, float]:
    import numpy as np

    import hivmodels as hm
    from hivmodels.inference.compiler.tape import CALLBACK
    from hivmodels.inference.samplers import nutpie_sampler
    from hivmodels.inference.samplers.chains import Chains, Start

    import_libraries()
    model = hm.from_spec(ROOT / "specs/malawi_national.toml", COUNTRIES) if name == "malawi" else example(name)

    def draw_once(density: Any, sampler: Any, seed: int, progress: Any, remedy: Any) -> None:
        shortest = sampler.model_copy(update={"chains": 1, "tune": 1, "draws": 1, "max_treedepth": 1})
        with Chains(density, shortest, seed, Start()) as chains:
            chains.up_to(1, progress)
        raise _FirstDraw(density)

    started = time.process_time()
    try:
        with patch.object(nutpie_sampler, "sample_density", draw_once):
            model.fit(seed=1, progress=False)
    except _FirstDraw as stopped:
        first_draw, (density,) = time.process_time() - started, stopped.args
    callback, rounds = density.callback(), []
    arrays = density.density.parameters.centre, np.zeros(density.size), np.zeros(1), callback.header
    evaluate, addresses = CALLBACK(callback.address), [array.ctypes.data for array in arrays]
    for _ in range(100):
        started = time.perf_counter()
        for _ in range(20):
            evaluate(density.size, *addresses)
        rounds.append((time.perf_counter() - started) / 20)
    return {FIRST_DRAW: first_draw, GRADIENT: 1e6 * min(rounds)}


def main() -> None:
    from hivmodels.models import MODELS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*MODELS, *["malawi"] * COUNTRIES.exists()])
    parser.add_argument("--commit", default="207c09a")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    table = Table("Processor time", "model", "measure", "then", "now", "now over then")
    with checked_out(asked.commit) as earlier:
        for name in asked.models:
            # The first round fills the caches.
            runs = [
                [in_new_process(measure, name, env={"PYTHONPATH": str(code)}) for code in (earlier, ROOT)]
                for _ in range(1 + asked.rounds)
            ]
            for key in (FIRST_DRAW, GRADIENT):
                then, now = (min(run[side][key] for run in runs) for side in (0, 1))
                table.add({"model": name, "measure": key, "then": then, "now": now, "now over then": now / then})


if __name__ == "__main__":
    main()
