"""The same data in two tables. Repeats within a table are found as it is read, in `survey/repeats.py`."""

import numpy as np
import pandas as pd

from hivmodels.data.comparison.tables import Tables, keyed
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey.repeats import BEYOND_CHANCE, UNLIKELY, alike_surveys

# A rate that is printed with two figures is within this share of the one worked out from its counts.
_ROUNDING = 0.05
_ONE_OR_THE_OTHER = "they count twice and the intervals are too narrow: give one or the other."


def compare(inputs: Tables, data: Tables, log: DataLog) -> None:
    if all(keyed(data, name, "survey_id", "people", "outcome") for name in ("survey", "anc")):
        _survey_and_anc(data, log)
    if keyed(inputs, "incidence", "seroconversions", "person_years"):
        if keyed(inputs, "survey", "outcome"):
            _incidence_and_recency(inputs["incidence"], inputs["survey"].query("outcome == 'recent'"), log)
        if keyed(inputs, "cohort", "seroconversions", "person_years"):
            _incidence_and_cohort(inputs["incidence"], inputs["cohort"], log)


def _survey_and_anc(data: Tables, log: DataLog) -> None:
    # An antenatal table needs no column for sex, so its copy may not have one.
    tables = {name: data[name][data[name].sex != "male"].assign(sex="female") for name in ("survey", "anc")}
    cells = pd.concat(
        rows.assign(survey_id=f"{name} " + rows.survey_id, share=rows.events / rows.trials)
        for name, rows in tables.items()
    )
    log.compared("survey and anc: their counts were searched for the same data in both.")
    for pair in alike_surveys(cells):
        is_between = pair.first.partition(" ")[0] != pair.copy.partition(" ")[0]
        if is_between and pair.evidence >= (UNLIKELY if pair.is_same_time else BEYOND_CHANCE):
            log.warn(
                f"{pair.first} and {pair.copy} have the same results in {pair.same:,} of the {pair.shared:,} groups "
                f"that they share. If they are the same women, {_ONE_OR_THE_OTHER}"
            )
            return


def _at_one_place_and_time(published: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Pairs of rows, in which the other table's columns end in `_other`."""
    by_site = published.merge(other, on="site", suffixes=("", "_other"))
    totals = published[published.site == ALL_SITES].merge(other.drop(columns="site"), "cross", suffixes=("", "_other"))
    pairs = pd.concat([by_site, totals], ignore_index=True)
    return pairs[~((pairs.year - pairs.year_other).abs() >= 1)]


def _incidence_and_recency(published: pd.DataFrame, recent: pd.DataFrame, log: DataLog) -> None:
    if recent.empty:
        return
    log.compared("incidence and survey: the places and years of the rates and of the recency results were compared.")
    if len(_at_one_place_and_time(published, recent[["site", "year"]].drop_duplicates())):
        log.warn(
            "incidence: a row is of the same place and year as the survey's recency results. If it was worked out "
            f"from them, {_ONE_OR_THE_OTHER}"
        )


def _incidence_and_cohort(published: pd.DataFrame, cohort: pd.DataFrame, log: DataLog) -> None:
    log.compared("incidence and cohort: their rates were searched for the same study in both.")
    pairs = _at_one_place_and_time(published.assign(row=np.arange(len(published))), cohort)
    pairs = pairs[
        ((pairs.sex == pairs.sex_other) | (pairs.sex == "both"))
        & (pairs.age_start_other >= pairs.age_start)
        & (pairs.age_end_other <= pairs.age_end)
    ].groupby("row")
    rates = pairs.seroconversions.first() / pairs.person_years.first()
    counted = pairs.seroconversions_other.sum() / pairs.person_years_other.sum()
    if len(rates) and np.isclose(rates, counted, rtol=_ROUNDING, atol=0).mean() > 0.5:
        log.warn(
            "incidence: its rates are those of the cohort table at the same place, year and ages. If they were worked "
            f"out from it, {_ONE_OR_THE_OTHER}"
        )
