"""This code against an earlier commit, in turn, each as a new process. Keep the machine idle.

python benchmarks/release.py [CASE...] [--commit COMMIT] [--rounds N]

Each round has its own seed, and the table gives means. `joint_districts` needs the second release or a later one; the
other cases use only names that every release has. The last two take the first release over an hour each.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median

from _measure import ROOT, Table, checked_out

COUNTRIES = ROOT.parent / "shared/data/countries"
MALAWI = """
def rows(name):
    table = pd.read_csv(f"{sys.argv[1]}/{name}.csv").query("site == 'MWI'")
    return table.drop(columns=["site", "survey"], errors="ignore")
coverage = rows("art_by_year").query("2004 <= year <= 2020")
coverage = coverage.assign(on_art=400 * coverage.pop("art_coverage"), positive=400, age_group="15-49")
"""
DISTRICTS = """
folder, surveys = f"{sys.argv[1]}/../malawi_districts", [f"DEMO{year}DHS" for year in (2004, 2010, 2015)]
files = {"sites": "area_hierarchy", "neighbours": "neighbours", "population": "population_agesex"}
survey = hm.Table(f"{folder}/survey_hiv_indicators.csv", where={"survey_id": surveys}, area_level=3)
tables = {name: f"{folder}/{own}.csv" for name, own in files.items()}
model = hm.Joint(survey, coverage=coverage, ages=(15, 50), **tables)
"""
EXAMPLE = "example = hm.{0}.example()\nmodel = hm.{0}(**example.tables, **example.spec.get('options', {{}}))\n"
SITES = """
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.samples import as_counts, draw_people, exact_table, vary_sites
rng, base = np.random.default_rng(0), Epidemic()
def survey(sites, oldest, years):
    return pd.concat(
        as_counts(draw_people(own, rng, 1000, (15, oldest), year=year), 5).assign(site=site)
        for site, own in vary_sites(base, rng, sites) for year in years
    )
assay = hm.Assay(mdri_days=base.assay.mdri_days, mdri_rse=0.05, frr=base.assay.frr, frr_rse=0.25)
mortality = exact_table(base, "excess_mortality", 2013, (15, 35))
"""
CASES = {
    "joint": MALAWI + 'model = hm.Joint(rows("prevalence"), coverage=coverage, population=rows("population"))\n',
    "joint_districts": MALAWI + DISTRICTS,
    "catalytic": EXAMPLE.format("Catalytic"),
    "ccmpp": EXAMPLE.format("CCMPP"),
    "joint_100": SITES
    + "model = hm.Joint(survey(100, 35, (2010.5, 2015.5)), assay=assay, excess_mortality=mortality)\n",
    "catalytic_300": SITES + "model = hm.Catalytic(survey(300, 50, (2010.5,)))\n",
}
BEFORE = "import json, sys, time, numpy as np, pandas as pd, hivmodels as hm\n"
# With `brief`, the fit is too short to count, and so the process takes as long as it does to import and compile.
AFTER = """
brief = {"chains": 1, "tune": 10, "draws": 10} if "brief" in sys.argv else {}
import pymc, nutpie
before = time.process_time()
fit = model.fit(seed=int(sys.argv[2]), progress=False, **brief)
used, least = time.process_time() - before, min(fit.diagnostics.min_ess_bulk, fit.diagnostics.min_ess_tail)
steps, started = float(fit.groups["sample_stats"].n_steps.sum()), time.perf_counter()
if not brief:
    fit.save("out")
found = {"saving, with the report": time.perf_counter() - started, "passed": fit.diagnostics.passed}
print(json.dumps(found | {"the fit, in processor seconds": used, "gradients for an effective draw": steps / least}))
"""


def run(case: str, code: Path, scratch: Path, seed: int, *flags: str) -> dict[str, float]:
    caches = {
        "HIVMODELS_CACHE": str(scratch),
        "NUMBA_CACHE_DIR": str(scratch),
        "PYTENSOR_FLAGS": f"base_compiledir={scratch}",
    }
    command = [sys.executable, "-c", BEFORE + CASES[case] + AFTER, COUNTRIES, str(seed), *flags]
    started = time.perf_counter()
    done = subprocess.run(
        command, cwd=scratch, env=os.environ | caches | {"PYTHONPATH": str(code)}, capture_output=True
    )
    if done.returncode:
        sys.exit(done.stderr.decode())
    return {"whole script": time.perf_counter() - started} | json.loads(done.stdout.splitlines()[-1])


def compare(case: str, versions: dict[str, Path], rounds: int, table: Table) -> None:
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        places = {
            name: (code, Path(scratch)) for (name, code), scratch in zip(versions.items(), (one, other), strict=True)
        }
        cold = {name: run(case, *place, 1, "brief")["whole script"] for name, place in places.items()}
        warm = {name: run(case, *place, 1, "brief")["whole script"] for name, place in places.items()}
        runs = [{name: run(case, *place, seed + 1) for name, place in places.items()} for seed in range(rounds)]
    rows = {"first compile": {name: cold[name] - warm[name] for name in places}}
    rows |= {key: {name: mean(found[name][key] for found in runs) for name in places} for key in runs[0]["now"]}
    fits = {name: [found[name]["the fit, in processor seconds"] for found in runs] for name in places}
    rows["slowest fit over the median"] = {name: max(own) / median(own) for name, own in fits.items()}
    rows["passed"] = {name: sum(found[name]["passed"] for found in runs) for name in places}
    for measure, row in rows.items():
        ratio = {} if measure == "passed" else {"then over now": row["then"] / row["now"]}
        table.add({"case": case, "measure": measure, **row, **ratio})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--commit", default="9f3f4d4")
    parser.add_argument("--rounds", type=int, default=1)
    asked = parser.parse_args()
    table = Table("Wall time in seconds", "case", "measure", "then", "now", "then over now")
    with checked_out(asked.commit) as earlier:
        for case in asked.cases:
            if CASES[case].startswith(MALAWI) and not COUNTRIES.exists():
                print(f"Skipped: {case} needs {COUNTRIES}, which is not distributed.")
            else:
                compare(case, {"then": earlier, "now": ROOT}, asked.rounds, table)


if __name__ == "__main__":
    main()
