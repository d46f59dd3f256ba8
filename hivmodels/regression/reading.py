"""From a survey's people and a cohort to the tables of a regression, which hold nobody's HIV result.

`members` counts the people of each site, sex, age group and pattern of covariates, and says which `pool` they are in.
`survey` and `cohort` have the results of each pool, and `categories` the plain counts of each covariate's categories.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.components.formula import formula_variables
from hivmodels.components.windows import survey_form
from hivmodels.data.cells.spelling import header_key, tidy
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS, numbered_groups, sexes_surveyed
from hivmodels.data.log import CURRENT_LOG, DataLog
from hivmodels.data.survey import covariates
from hivmodels.data.survey.covariates import stored
from hivmodels.data.survey.design import mean_windows
from hivmodels.data.survey.pools import pool_numbers, smoothed_mass
from hivmodels.data.survey.reader import Form, Records, read_records
from hivmodels.data.survey.regression_design import design_effect, with_numbered_clusters
from hivmodels.data.tables.overlaps import are_totals_over_ages
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.sums import are_named_totals, are_sums_of_the_others
from hivmodels.data.tables.table import TableLike
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.regression.settings import RegressionSettings
from hivmodels.regression.terms import KEY_VARIABLES, Terms
from hivmodels.report.tables import age_label
from hivmodels.sources import Cohort

# A pool never spans these.
VISIT = ["source", "site", "year", "survey_id", "scale"]
_NOT_COVARIATES = (
    *("site", "hiv", "recent", "weight", "cluster", "stratum", "survey_id", "tested", "positive", "recency_tested"),
    *("prevalence", "seroconversions", "person_years"),
)
# A cohort's row may be one person's unless it has more person-years than this.
_LONGEST_FOLLOW_UP = 10
# An open age group is taken to be this wide.
_OPEN_WIDTH = 20


def read_people(
    survey: TableLike | None,
    settings: RegressionSettings,
    *,
    cohort: TableLike | None = None,
    formula: str = "1",
    value_groups: int = 10,
) -> dict[str, pd.DataFrame]:
    """The inputs of an `IncidenceRegression`. Within a model's `_read`, its notes and warnings join the model's.

    Parameters
    ----------
    survey
        People or counts, with HIV results, any recency results, and the formula's variables.
    settings
        The assay, the ages, and how finely people are counted.
    cohort
        `seroconversions` and `person_years`, with the formula's variables.
    formula
        In patsy's notation.
    value_groups
        A covariate with more different numbers than this is replaced by its means in so many groups.

    Returns
    -------
    dict
        Tables by name. They allow for the survey's design, and hold HIV results only for pools of people.

    Examples
    --------
    >>> inputs = read_people("survey.csv", options, formula="mobile + education")
    """
    log, variables = CURRENT_LOG.get() or DataLog(), formula_variables(formula)
    own = _covariates_among(variables)
    faults, parts, records = Faults(), {}, None
    with faults.collect():
        if survey is not None:
            records = _read_survey(survey, settings, own, log)
            parts["survey"] = with_numbered_clusters(records.rows)
    with faults.collect():
        if cohort is not None:
            parts["cohort"] = _read_cohort(cohort, own, log)
    faults.raise_any()
    if not parts:
        raise InputError("Give a survey, a cohort, or both.")
    _require_same_keys(parts, variables)
    used = [_usable(rows.assign(source=name), name, own, settings, log) for name, rows in parts.items()]
    rows = _with_age_groups(pd.concat(used, ignore_index=True), settings.age_step)
    rows = _with_variables(rows, formula, variables, value_groups, settings.smallest_pool, log)
    members, member = _members(rows, variables, settings.smallest_pool, log)
    rows = rows.assign(member=member, pool=members.pool.to_numpy()[member])
    terms = Terms(members, formula, {}, settings.age_curve)
    inputs = {"members": members} | _categories(rows, terms, settings.smallest_pool)
    if records:
        clusters = parts["survey"].loc[parts["survey"].cluster >= 0, ["stratum", "cluster"]].drop_duplicates()
        inputs["survey"] = _survey_pools(rows[rows.source == "survey"], terms, records, clusters, log)
    if cohort is not None:
        followed = rows[rows.source == "cohort"]
        inputs["cohort"] = _pooled(followed, ["pool"], list(Cohort.counts))
    return inputs


def _covariates_among(variables: Sequence[str]) -> list[str]:
    for variable in variables:
        if header_key(variable) in map(header_key, _NOT_COVARIATES):
            message = (
                f"{variable} has its own meaning in a survey, so it cannot be a term. To compare its values, copy the "
                "column under another name."
            )
            raise InputError(Fault(message, "options.formula"))
    return [variable for variable in variables if variable not in KEY_VARIABLES]


def _read_survey(survey: TableLike, settings: RegressionSettings, variables: list[str], log: DataLog) -> Records:
    further = survey_form(settings.assay, settings.screening, log).further
    with_covariates = replace(
        further,
        names=(*further.names, *variables),
        read=lambda sheet: further.read(sheet).join(covariates.read_covariates(sheet, variables)),
        distinct_by=(*further.distinct_by, *map(stored, variables)),
    )
    records = read_records(survey, log, Form(with_covariates))
    sexes_surveyed(rows := _without_named_totals(records.rows, variables, "survey", log))
    is_counted = rows.outcome == "hiv"
    rows = rows.assign(is_counted=is_counted, people=rows.trials * is_counted)
    return replace(records, rows=rows.assign(mass=rows.weight * rows.people))


def _read_cohort(cohort: TableLike, variables: list[str], log: DataLog) -> pd.DataFrame:
    schema = replace(
        Cohort.schema(),
        other_columns=tuple(variables),
        convert=lambda sheet, rows: rows.join(covariates.read_covariates(sheet, variables)),
        # Its rows may be people.
        distinct_by=None,
    )
    rows = read_table(cohort, schema, log)
    for key, total in (("site", ALL_SITES), ("sex", BOTH_SEXES)):
        if rows[key].nunique() > 1 and (rows[key] == total).any():
            raise InputError(
                Fault("has totals beside their parts. Leave them out with `exclude`.", "cohort", None, key)
            )
    rows = _without_named_totals(
        rows.assign(is_person=rows.person_years <= _LONGEST_FOLLOW_UP), variables, "cohort", log
    )
    alike = list(map(stored, variables))
    rows = rows[~are_totals_over_ages(rows, alike, "cohort", log)]
    # Rows that are alike may differ in a column that is not read, so only their counts can show a repeat.
    counts = rows.loc[~rows.is_person, list(Cohort.counts)]
    group = numbered_groups(rows[~rows.is_person], [*KEYS, *alike])
    if (are_sums_of_the_others(counts, group) | counts.assign(group=group).duplicated()).any():
        log.warn(
            "cohort: some rows have the counts of another row, or of others added up, with the same site, sex, age and "
            "covariates. If they are copies or totals, people are counted twice: leave them out with `exclude`."
        )
    people = np.ceil(rows.person_years / _LONGEST_FOLLOW_UP)
    return rows.assign(outcome="", survey_id="", scale=-1, is_counted=True, people=people, mass=rows.person_years)


def _without_named_totals(rows: pd.DataFrame, variables: list[str], name: str, log: DataLog) -> pd.DataFrame:
    """A table of counts may have a covariate's total as one more of its categories."""
    counts = list(Cohort.counts) if name == "cohort" else ["events", "trials"]
    for variable in variables:
        own = rows[~rows.is_person]
        totals = own.index[are_named_totals(own[stored(variable)], own[counts])]
        if len(totals):
            log.note(
                f"{name}: {variable} {own[stored(variable)][totals[0]]!r} is set aside as the total of the others."
            )
        rows = rows.drop(totals)
    return rows


def _require_same_keys(parts: Mapping[str, pd.DataFrame], variables: Sequence[str]) -> None:
    has = {
        name: {
            "site": (rows.site != ALL_SITES).any(),
            "sex": (rows.sex != BOTH_SEXES).any(),
            "age": rows.age_start.notna().any(),
            "year": rows.year.notna().any(),
        }
        for name, rows in parts.items()
    }
    faults = Faults()
    for name, own in has.items():
        for key in (key for key, is_there in own.items() if not is_there):
            if key in variables or (key == "age" and "age_group" in variables):
                faults.add(f'the formula needs its {key}. Name the column, as in columns = {{ {key} = "..." }}.', name)
            elif key != "year" and any(other[key] for other in has.values()):
                faults.add(f"has no {key}, but the other table has. Add it with `columns` or `constants`.", name)
    faults.raise_any()


def _middle_ages(rows: pd.DataFrame) -> pd.Series:
    return (rows.age_start + rows.age_end.where(np.isfinite(rows.age_end), rows.age_start + _OPEN_WIDTH)) / 2


def _usable(rows: pd.DataFrame, name: str, own: list[str], settings: RegressionSettings, log: DataLog) -> pd.DataFrame:
    ages = _middle_ages(rows)
    if settings.ages and ages.isna().any():
        raise InputError(Fault(f"the {name} has no ages. Remove this option.", "options.ages"))
    youngest, oldest = settings.ages or (YOUNGEST_ADULT * (ages > YOUNGEST_ADULT).any(), np.inf)
    outside = (ages < youngest) | (ages >= oldest)
    if outside.all():
        raise InputError(Fault(f"nobody in the {name} is in this range. Widen it.", "options.ages"))
    log.left_out(name, int((outside & rows.is_counted).sum()), "outside the ages fitted")
    return covariates.complete_cases(rows[~outside], own, name, log)


def _with_age_groups(rows: pd.DataFrame, step: float) -> pd.DataFrame:
    """A row's `age` is the mean of its group. A row that is wider than a step is a group of its own."""
    ages, is_narrow = _middle_ages(rows), rows.age_end - rows.age_start < step
    start, youngest, oldest = ages // step * step, rows.age_start.min() // 1, np.ceil(rows.age_end.max())
    rows = rows.assign(
        age_start=rows.age_start.mask(is_narrow, start.clip(lower=youngest)),
        age_end=rows.age_end.mask(is_narrow, (start + step).clip(upper=np.maximum(oldest, start + 1))),
    )
    group = numbered_groups(rows, ["age_start", "age_end"])
    people = rows.people + 1e-9
    return rows.assign(age=(np.bincount(group, ages * people) / np.bincount(group, people))[group].round(6))


def _with_variables(
    rows: pd.DataFrame, formula: str, variables: list[str], groups: int, fewest: int, log: DataLog
) -> pd.DataFrame:
    found = {}
    for variable in variables:
        if variable == "age_group":
            column = pd.Series(list(zip(rows.age_start, rows.age_end, strict=True)))
            column = column.map({band: age_label(*band) for band in set(column)})
        elif variable in KEY_VARIABLES:
            column = rows[variable]
        else:
            is_categorical = bool(re.search(rf"\bC\(\s*{variable}\s*[,)]", formula))
            column = covariates.of_one_kind(rows[stored(variable)], variable, is_categorical)
            if pd.api.types.is_numeric_dtype(column) and not is_categorical:
                is_logged = bool(re.search(rf"\blog\(\s*{variable}\s*\)", formula))
                column = covariates.grouped(column, rows.people + 1e-9, groups, fewest, variable, log, is_logged)
        found[stored(variable)] = column
    # A cohort's dates would only split its pools.
    return rows.assign(**found, year=rows.year.where((rows.source == "survey") | ("year" in variables)))


def _members(rows: pd.DataFrame, variables: list[str], fewest: int, log: DataLog) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each row's place in it."""
    # People are pooled over age first, and then over the covariates with most values, whose neighbours are most alike.
    across = [*sorted(map(stored, variables), key=lambda column: rows[column].nunique()), "age"]
    by = [*VISIT, "sex", *across, "age_start", "age_end"]
    member = numbered_groups(rows, by, sort=True)
    members = rows[by].iloc[np.unique(member, return_index=True)[1]].reset_index(drop=True)
    members = members.assign(**{column: np.bincount(member, rows[column]) for column in ("people", "mass")})
    members["pool"] = pool_numbers(members, [*VISIT, "sex"], across, fewest)
    members["mass"] = smoothed_mass(members, [["pool"], *(["scale", column] for column in across)])
    sizes = members.groupby("pool").people.sum()
    log.note(
        f"Results are kept for {len(sizes):,} pools of people who are alike or nearly so, and not for each person."
    )
    if alone := int((sizes <= 1).sum()):
        reason = "smallest_pool is 1" if fewest == 1 else "nobody else has their site, sex and survey"
        log.warn(f"{alone:,} of the pools may hold one person, since {reason}. Keep the saved result confidential.")
    return members, member


def _pooled(rows: pd.DataFrame, by: list[str], sums: list[str]) -> pd.DataFrame:
    """The ages are those of the whole pool, since those of its recency results would show who has HIV."""
    pools, keys = rows.groupby("pool"), dict.fromkeys((*KEYS, "survey_id", "scale"), "first")
    rows = rows.assign(age_start=pools.age_start.transform("min"), age_end=pools.age_end.transform("max"))
    return rows.groupby(by).agg(keys | dict.fromkeys(sums, "sum")).reset_index()


def _survey_pools(
    rows: pd.DataFrame, terms: Terms, records: Records, clusters: pd.DataFrame, log: DataLog
) -> pd.DataFrame:
    """Effective counts. Sites are in the model, so weights count only within a site."""
    visits = rows.groupby(VISIT, dropna=False)
    rows = rows.assign(weight=rows.weight * visits.people.transform("sum") / visits.mass.transform("sum"))
    rows = rows.astype({"cluster": int, "part": int}).dropna(subset="weight")
    effects, words = {}, {"hiv": "HIV results", "recent": "recency results"}
    for outcome, own in rows.groupby("outcome"):
        columns = terms.columns[terms.pattern[own.member]], terms.prevalence_by_age[terms.group[own.member]]
        effects[outcome] = design_effect(own, np.hstack(columns), len(terms.names), records.replicated, clusters)
    if max(effects.values()) > 1:
        listed = " and ".join(f"{effect:.2f} for the {words[outcome]}" for outcome, effect in effects.items())
        log.note(f"survey: the design effect, at its largest over the terms, is {listed}.")
    scale = rows.weight / rows.outcome.map(effects)
    rows = rows.assign(events=rows.events * scale, people=rows.trials, trials=rows.trials * scale)
    pools = _pooled(rows, ["outcome", "pool"], ["events", "trials", "people"])
    return pools.assign(**mean_windows(rows, rows.trials, numbered_groups(rows, ["outcome", "pool"], sort=True)))


def _categories(rows: pd.DataFrame, terms: Terms, fewest: int) -> dict[str, pd.DataFrame]:
    """Unweighted counts, as a paper's table gives them."""
    counts = rows.reindex(columns=list(Cohort.counts)) if (rows.source == "cohort").any() else rows[[]]
    for outcome, events, trials in (("hiv", "positive", "tested"), ("recent", "recent", "recency_tested")):
        if (is_own := rows.outcome == outcome).any():
            counts = counts.assign(**{trials: rows.trials * is_own, events: rows.events * is_own})
    tables = []
    for variable in filter(terms.levels, terms.variables):
        category = rows[stored(variable)].map({value: tidy(value) for value in rows[stored(variable)].unique()})
        if len(few := rows.people.groupby(category).sum().loc[lambda people: people < fewest]):
            raise InputError(
                f"The category {few.index[0]!r} of {variable} has fewer than {fewest} people. Merge it with another, "
                "using `recode`, or leave it out with `exclude`."
            )
        tables.append(counts.groupby(category.rename("category")).sum().reset_index().assign(variable=variable))
    return {"categories": pd.concat(tables, ignore_index=True)} if tables else {}
