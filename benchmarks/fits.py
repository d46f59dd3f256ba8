"""Each model's example: where the time goes, cold and warm, and the same posterior sampled by a plain PyMC script.

python benchmarks/fits.py [MODEL...] [--runs cold warm plain] [--plain-chains N]

Cold is with every cache empty: ours, Numba's and PyTensor's. _plain.py says what plain means.
"""

import argparse
import tempfile
from importlib import import_module
from typing import Any

from _measure import Stopwatch, Table, example, gradient_seconds, import_libraries, in_new_process, timed_fit

from hivmodels.models import MODELS

RUNS = "cold", "warm", "plain"
PHASES = "import", "compile", "sample", "summarise", "report"


def ours(name: str) -> dict[str, Any]:
    watch = Stopwatch()
    for module in (f"hivmodels.models.{name}", "hivmodels.inference.samplers.nutpie_sampler"):
        import_module(module)
    watch.lap("import")
    model = example(name)
    watch.lap("simulate")
    fit = timed_fit(model, watch, cores=1)
    fit.report()
    watch.lap("report")
    return watch.seconds | _mixing(fit.groups["posterior"], fit.groups["sample_stats"], watch)


def compile_only(name: str) -> dict[str, float]:
    return {"gradient": gradient_seconds(example(name))}


def plain(name: str, settings: dict[str, int]) -> dict[str, Any]:
    """`pm.sample()` as it comes, but on one core so that its CPU time can be read."""
    watch = Stopwatch()
    import nutpie
    import pymc as pm
    from _plain import plain_graphs, same_density

    from hivmodels.inference.stacks import group

    watch.lap("import")
    model = example(name)
    if not same_density(model):
        raise RuntimeError(f"The plain {name} model no longer has the same posterior. Bring _plain.py up to date.")
    watch.lap("simulate")
    with (
        plain_graphs(),
        # PyMC 5 uses its own NUTS, and PyMC 6 nutpie's.
        watch.around(pm.sampling.mcmc, "_sample_many", "compile", "sample"),
        watch.around(nutpie, "sample", "compile", "sample"),
    ):
        trace = pm.sample(model=model.build(), cores=1, random_seed=1, progressbar=False, **settings)
    return watch.seconds | _mixing(group(trace, "posterior"), group(trace, "sample_stats"), watch)


def _mixing(posterior: Any, statistics: Any, watch: Stopwatch) -> dict[str, Any]:
    from hivmodels.inference.checks.convergence import diagnose

    found = diagnose(posterior, statistics)
    return {
        "gradients a draw": float(statistics.n_steps.mean()),
        "ESS": found.min_ess_bulk,
        "ESS/s": found.min_ess_bulk / watch.seconds["sample"],
        "divergences": found.divergences,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    parser.add_argument("--plain-chains", type=int, default=4)
    asked = parser.parse_args()
    results = "peak MB", "gradients a draw", "ESS", "ESS/s", "divergences"
    table = Table(
        "CPU seconds. ESS is the least in bulk; its seconds include warm-up", "model", "run", *PHASES, *results
    )
    for name in asked.models:
        table.add({"model": name, "run": "import pymc, nutpie, arviz"} | in_new_process(import_libraries))
        with tempfile.TemporaryDirectory() as folder:
            caches = {}
            if "cold" in asked.runs:
                caches = {
                    "HIVMODELS_CACHE": folder,
                    "NUMBA_CACHE_DIR": folder,
                    "PYTENSOR_FLAGS": f"base_compiledir={folder}",
                }
                table.add({"model": name, "run": "cold"} | in_new_process(ours, name, env=caches))
            elif "warm" in asked.runs:
                in_new_process(compile_only, name)
            if "warm" in asked.runs:
                table.add({"model": name, "run": "warm"} | in_new_process(ours, name, env=caches))
        if "plain" in asked.runs:
            # A few draws first, which fill PyTensor's cache.
            in_new_process(plain, name, {"chains": 1, "tune": 10, "draws": 10})
            table.add(
                {"model": name, "run": "plain, warm"} | in_new_process(plain, name, {"chains": asked.plain_chains})
            )


if __name__ == "__main__":
    main()
