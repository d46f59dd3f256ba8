"""PHIA surveys: the biomarker file, joined by `personid` to the interviews, which hold the dates and regions."""

import re
from collections.abc import Sequence

import pandas as pd

from hivmodels.data.cells.dates import century_month
from hivmodels.data.cells.spelling import header_key, plain
from hivmodels.data.files.header import Cells
from hivmodels.data.files.source import Source
from hivmodels.data.log import DataLog
from hivmodels.data.publishers.microdata import People, as_cells, by_kind, check_named, months
from hivmodels.errors import Fault, InputError

_BIOMARKERS, _INTERVIEWS = "biomarker", "interview"
_MARKS = {_BIOMARKERS: {"hivstatusfinal", "btwt0"}, _INTERVIEWS: {"personid"}}
_OURS = ("hiv", "recent", "weight", "sex", "age", "interview_date", "cluster", "stratum", "survey_id", "country")
# The first algorithm counts people with antiretrovirals in their blood as long-term, and the second does not.
_ALGORITHMS = ("recentlagvlarv", "recentlagvl")
# The steps of the 95-95-95 targets, which count people with antiretrovirals in their blood as aware and on ART.
_CASCADE = {"diagnosed": "tri90aware", "on_art": "tri90art", "suppressed": "tri90vls"}
_VARIABLES = (
    *("personid", "bt_status", "hivstatusfinal", *_ALGORITHMS, "btwt0", "varstrat", "varunit"),
    *("gender", "age", "surveystyear", "surveystmonth", "country"),
)
_YES_NO = {"1": "yes", "2": "no", "99": ""}
# Code 3 is for those who did not reach the step before.
_STEP = _YES_NO | {"3": "no"}
_GENDER = {"1": "male", "2": "female", "99": ""}
_VALID_TEST = {"1": "valid", "lab blood test has a definite result": "valid"}
_REPLICATE = re.compile(r"btwt0*[1-9]\d*")
# PHIA's own code declares a paired jackknife, whose squared deviations are added as they are.
REPLICATE_PREFIX, REPLICATE_FACTOR = "btwt", 1.0
# From the SAS program that is distributed with UPHIA 2020-2021, which gives the variance as 162.6926.
_USUAL_MDRI, _UGANDAN_MDRI = 130, 153
_UGANDAN_ASSAY = f"mdri_days = {_UGANDAN_MDRI}, mdri_rse = 0.0834"
_IS_UGANDAN = "this is a survey of Uganda"


def identify(files: Sequence[Source]) -> dict[str, tuple[Source, list[str]]]:
    """Each file and its variables, by its kind."""
    unknown = "is not a PHIA biomarker file (hivstatusfinal and btwt0) or interview file (personid)."
    kinds = by_kind(files, _MARKS, unknown)
    if _BIOMARKERS not in kinds:
        raise InputError("A PHIA survey needs its biomarker file, which has the columns hivstatusfinal and btwt0.")
    return kinds


def read(files: Sequence[Source], named: Sequence[str], label: str, with_cascade: bool = False) -> Cells:
    """Rows are numbered as in the biomarker file. `named` are further variables to carry over."""
    kinds = identify(files)
    extra = check_named(named, _OURS, [header for _, headers in kinds.values() for header in headers], label)
    replicates = [
        name for name in kinds[_BIOMARKERS][1] if _REPLICATE.fullmatch(header_key(name)) and name not in extra
    ]
    tested = People(kinds[_BIOMARKERS][0], [*_VARIABLES, *_CASCADE.values(), *extra, *replicates])
    table, notes = _columns(tested, [*extra, *replicates]), ["recognised as a PHIA survey. The weight is btwt0."]
    labels = {name: tested.labels(name) for name in extra}
    if with_cascade:
        steps = {ours: theirs for ours, theirs in _CASCADE.items() if tested.has(theirs)}
        table = table.assign(
            **{ours: tested.decoded(theirs, _STEP) for ours, theirs in steps.items() if ours not in table}
        )
        notes += [f"the cascade is {', '.join(steps.values())}, unless `columns` says otherwise."] * bool(steps)
    if _INTERVIEWS in kinds:
        interviewed = People(kinds[_INTERVIEWS][0], [*_VARIABLES, *extra])
        more = _columns(interviewed, extra).set_axis(interviewed.identifiers("personid"))
        people = tested.identifiers("personid")
        if not people.isin(more.index).any():
            raise InputError(Fault("has no person who is in the interview file. Are they of one survey?", tested.label))
        notes.append(
            f"{people.isin(more.index).sum():,} of {len(people):,} rows of biomarkers are joined to an interview; "
            f"{(~people.isin(more.index)).sum():,} found no match."
        )
        table = table.join(more.drop(columns=table.columns, errors="ignore").reindex(people).set_axis(table.index))
        labels = {name: interviewed.labels(name) | labels[name] for name in extra}
    if tested.has("bt_status"):
        has_result = tested.decoded("bt_status", _VALID_TEST) == "valid"
        if len(has_result) and not has_result.any():
            message = "is 1, a valid blood test, in no row. Give the file with its codes, as it was released."
            raise InputError(Fault(message, tested.label, None, "bt_status"))
        notes.append(f"{(~has_result).sum():,} rows with no valid blood test (bt_status) are left out.")
        table = table[has_result]
    if not with_cascade and (algorithm := tested.first_of(*_ALGORITHMS)):
        notes.append(f"recency is {algorithm}, unless `columns` or a `rule` says otherwise. The assay must be for it.")
    if not with_cascade and _is_ugandan(table, files):
        notes.append(
            f"{_IS_UGANDAN}, for which PHIA's programs use an MDRI of {_UGANDAN_MDRI} days, and not the usual "
            f"{_USUAL_MDRI}. For incidence, give the assay {_UGANDAN_ASSAY}."
        )
    warnings = []
    if not replicates:
        warnings.append(
            f"{tested.label} has no replicate weights (btwt001 and on), so varstrat and varunit give the errors."
        )
    return as_cells(_with_survey(table, notes), labels, notes, warnings)


def warn_of_mdri(mdri_days: float, log: DataLog) -> None:
    """Warns if a survey that was read is Uganda's, and the assay has the MDRI of the other countries."""
    if round(mdri_days) == _USUAL_MDRI and any(_IS_UGANDAN in note for note in log.notes):
        log.warn(
            f"assay: the PHIA survey is of Uganda, where PHIA uses an MDRI of {_UGANDAN_MDRI} days. With "
            f"{_USUAL_MDRI}, incidence is {_UGANDAN_MDRI / _USUAL_MDRI - 1:.0%} higher. "
            f"Give the assay {_UGANDAN_ASSAY}."
        )


def _is_ugandan(table: pd.DataFrame, files: Sequence[Source]) -> bool:
    if "country" in table:
        return any(re.search(r"\b(?:uganda|uga?)\b", plain(name)) for name in table.country.dropna().unique())
    return any(file.path and re.search("(?<![a-z])uphia|uganda", file.path.name.lower()) for file in files)


def _columns(people: People, extra: Sequence[str]) -> pd.DataFrame:
    """Those of our columns that this file can give."""
    algorithm = people.first_of(*_ALGORITHMS) or ""
    coded = {"hiv": ("hivstatusfinal", _YES_NO), "recent": (algorithm, _YES_NO), "sex": ("gender", _GENDER)}
    renamed = {"weight": "btwt0", "age": "age", "stratum": "varstrat", "cluster": "varunit", "country": "country"}
    columns = {ours: people.decoded(theirs, codes) for ours, (theirs, codes) in coded.items() if people.has(theirs)}
    columns |= {ours: people.cells(theirs) for ours, theirs in renamed.items() if people.has(theirs)}
    for name in filter(people.has, extra):
        columns[name] = people.decoded(name, _YES_NO) if header_key(name) in _ALGORITHMS else people.cells(name)
    if people.has("surveystyear") and people.has("surveystmonth"):
        columns["interview_date"] = months(people.numbers("surveystyear"), people.numbers("surveystmonth"))
    return pd.DataFrame(columns, people.rows)


def _with_survey(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Everyone is placed at the survey's mean date in the end, so a person with no date takes the usual one."""
    if "interview_date" not in table or table.interview_date.isna().all():
        notes.append("the files have no dates. Add the interview file, or constants = { year = ... }.")
        return table.drop(columns="interview_date", errors="ignore")
    usual = int(table.interview_date.median())
    month = table.interview_date.fillna(usual).astype(int)
    dates = month.map({code: century_month(code) for code in month.unique().tolist()})
    return table.assign(interview_date=dates.astype(object), survey_id=f"PHIA {1900 + (usual - 1) // 12}")
