"""How often the intervals of `TwoSurveys` cover the truth, for one clustered survey pair and for pooled sites."""

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.study import Study


def score(title: str, study: Study, count: int) -> None:
    def one(seed: int) -> tuple[pd.DataFrame, bool]:
        example = study.run(seed)
        fit = hm.TwoSurveys(**example.tables).fit(seed, progress=False, draws=1000)
        rows = fit.estimates.query("indicator == 'incidence' and sex != 'both'").merge(example.truth)
        return rows, fit.diagnostics.passed

    found, passed = zip(*replicates(one, range(count)), strict=True)
    rows = pd.concat(found).query("age_end - age_start in (5, 30)")
    rows = rows.assign(
        ages=np.where(rows.age_end - rows.age_start == 5, "five-year groups", "15-44"),
        error=rows["mean"] - rows.truth,
        covered=rows.truth.between(rows.lower, rows.upper),
    )
    groups = rows.groupby(["method", "ages"])
    table = {"bias (%)": 100 * groups.error.mean() / groups.truth.mean(), "coverage (%)": 100 * groups.covered.mean()}
    show(f"{title}; {sum(passed)} of {count} fits passed", pd.DataFrame(table).round().astype(int).reset_index())


score("10,000 people in 300 clusters", Study(people=10_000, clusters=300, counts=5), 30)
score("12 sites of 1,000 people", Study(people=1000, sites=12, counts=5), 3)
