"""Time and memory as sites are added, with partial pooling and each model's default sampler. It takes hours.

python benchmarks/scaling.py [MODEL...] [--sites N...] [--runs gradients fits]
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from _measure import Stopwatch, Table, gradient_seconds, in_new_process, timed_fit

import hivmodels as hm
from hivmodels.inference.checks.mixing import mixing
from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.districts import draw_districts
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.samples import as_counts, draw_people, exact_table, vary_sites

SITES = {
    **{"recency": [10, 30, 100, 300], "catalytic": [10, 30, 100, 300], "ccmpp": [10, 30, 100]},
    **{"joint": [10, 30, 100], "prevalence": [97, 194, 387, 774]},
}
PEOPLE = 1000
RUNS = "gradients", "fits"


def simulated(name: str, sites: int) -> hm.Model:
    """Surveys of 1,000 people by sex and five-year band: one a site, or two for `Joint`.

    `CCMPP` and `Prevalence` have data like their examples'.
    """
    rng, base = np.random.default_rng(0), Epidemic()
    if name == "ccmpp":
        studies = draw_studies(rng, sites)
        return hm.CCMPP(**studies.tables, **studies.options)
    if name == "prevalence":
        country = draw_districts(rng, sites)
        return hm.Prevalence(country.survey, population=country.population, boundaries=country.boundaries)
    ages, years = (15, 50 if name == "catalytic" else 35), (2010.5, 2015.5) if name == "joint" else (2010.5,)
    survey = pd.concat(
        as_counts(draw_people(epidemic, rng, PEOPLE, ages, year=year), 5).assign(site=site)
        for site, epidemic in vary_sites(base, rng, sites)
        for year in years
    )
    if name == "catalytic":
        return hm.Catalytic(survey)
    assay = hm.Assay(mdri_days=base.assay.mdri_days, mdri_rse=0.05, frr=base.assay.frr, frr_rse=0.25)
    mortality = exact_table(base, "excess_mortality", 2013, ages)
    return (hm.Joint if name == "joint" else hm.Recency)(survey, assay=assay, excess_mortality=mortality)


def gradients(name: str, sizes: list[int]) -> dict[str, float]:
    """Microseconds a site. The sizes take turns, so that a change in the machine's load falls on them all."""
    models = {sites: simulated(name, sites) for sites in sizes}
    rounds = [{str(sites): 1e6 * gradient_seconds(model) / sites for sites, model in models.items()} for _ in range(3)]
    return pd.DataFrame(rounds).min().to_dict()


def measure(name: str, sites: int) -> dict[str, Any]:
    watch = Stopwatch()
    fit = timed_fit(simulated(name, sites), watch)
    found = fit.diagnostics
    return watch.seconds | {
        "gradients a draw": float(fit.groups["sample_stats"].n_steps.mean()),
        "draws": fit.groups["posterior"].sizes["draw"],
        "R-hat": f"{found.max_rhat:.3f}",
        "ESS": min(found.min_ess_bulk, found.min_ess_tail),
        "slowest": _slowest(fit.groups["posterior"]),
        "divergences": found.divergences,
        "passed": found.passed,
    }


def _slowest(posterior: xr.Dataset) -> str:
    """The three parameters of least ESS."""
    least = {
        str(name): np.nanmin(mixing(draws.to_numpy().reshape(*draws.shape[:2], -1))[1:])
        for name, draws in posterior.items()
        if np.ptp(draws.to_numpy(), axis=(0, 1)).any()
    }
    return ", ".join(f"{name} {ess:.0f}" for name, ess in pd.Series(least).nsmallest(3).items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(SITES))
    parser.add_argument("--sites", nargs="+", type=int)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    asked = parser.parse_args()
    sizes = {name: asked.sites or SITES[name] for name in asked.models}
    if "gradients" in asked.runs:
        table = Table("A gradient, in µs a site", "model", *map(str, sorted(set().union(*sizes.values()))))
        for name in sizes:
            table.add({"model": name} | in_new_process(gradients, name, sizes[name]))
    if "fits" in asked.runs:
        costs = "peak MB", "compile", "sample", "summarise", "draws", "gradients a draw"
        diagnostics = "R-hat", "ESS", "slowest", "divergences", "passed"
        table = Table("CPU seconds, caches warm", "model", "sites", *costs, *diagnostics)
        for name in sizes:
            # Compiles the model, in a process whose memory is not counted.
            in_new_process(gradients, name, [10])
            for sites in sizes[name]:
                table.add({"model": name, "sites": sites} | in_new_process(measure, name, sites))


if __name__ == "__main__":
    main()
