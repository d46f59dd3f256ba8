"""DHS and AIS surveys: the HIV results (AR) joined to the women's (IR) and men's (MR) interviews.

The join, the weight and the codes follow the page on HIV prevalence in the Guide to DHS Statistics.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells.dates import ETHIOPIAN_MONTHS_BEHIND, century_month
from hivmodels.data.cells.spelling import MISSING_MARKS
from hivmodels.data.files.header import Cells
from hivmodels.data.files.source import Source
from hivmodels.data.publishers import dhs_strata
from hivmodels.data.publishers.microdata import People, as_cells, by_kind, check_named
from hivmodels.errors import Fault, InputError

_RESULTS, _WOMEN, _MEN = "HIV results (AR)", "women's (IR)", "men's (MR)"
_MARKS = {_RESULTS: "hivclust", _WOMEN: "v001", _MEN: "mv001"}
_HOUSEHOLD = ("hivnumb", "hivnumber")
_RESULT = ("hivclust", "hivstruct", *_HOUSEHOLD, "hivline", "hiv03", "hiv05", "shiv51")
_INTERVIEW = ("v000", "v001", "v002", "v003", "v008", "v012", "aidsex")
# Côte d'Ivoire 2005 numbers its households within structures, and Senegal 2005 within compounds (concessions).
_STRUCTURE = ("sstruct", "sconces")
_OURS = ("hiv", "weight", "sex", "age", "interview_date", "cluster", "stratum", "survey_id", "country")
# HIV-1, HIV-2 and both are positive. Every other finished test is in the denominator; 8 is too little blood.
_HIV03 = dict.fromkeys("123", "positive") | dict.fromkeys("045679", "negative") | {"8": ""}
_HIV2_ALONE, _HIV2_COUNTS_FROM = "2", 7
# Zambia 2013-14 keeps its confirmed results in shiv51.
_RETESTED = "ZM6"
_AIDSEX = {"1": "male", "2": "female"}
_OTHER_CALENDARS = {"NP": "Nepal", "AF": "Afghanistan"}
_MANY_UNMATCHED = 0.1


def identify(files: Sequence[Source]) -> tuple[dict[str, Source], list[str]]:
    """Each file by its kind, and the variables of them all."""
    unknown = f"is not a DHS {', '.join(_MARKS)} file: it has none of {', '.join(_MARKS.values())}."
    kinds = by_kind(files, {kind: {mark} for kind, mark in _MARKS.items()}, unknown)
    if _RESULTS not in kinds or len(kinds) == 1:
        given = " and ".join(kinds) or "no"
        raise InputError(
            f"A DHS survey needs its {_RESULTS} file, with the {_WOMEN} file, the {_MEN} file or both; got the {given} "
            "file."
        )
    variables = [name for _, names in kinds.values() for name in names]
    as_womens = [name[1:] for name in kinds[_MEN][1] if name[:2].lower() == "mv"] if _MEN in kinds else []
    return {kind: file for kind, (file, _) in kinds.items()}, variables + as_womens


def read(files: Sequence[Source], named: Sequence[str], label: str) -> Cells:
    """Rows are numbered as in the file of results. `named` are further variables to carry over."""
    kinds, variables = identify(files)
    extra = check_named(named, _OURS, variables, label)
    # The men's mv024 is the women's v024, whichever of them is named.
    shared = {name: re.sub("^m(?=v\\d)", "", name, flags=re.IGNORECASE) for name in extra}
    results = People(kinds.pop(_RESULTS), [*_RESULT, *extra])
    results.require("hiv03", "hiv05")
    wanted = [*_INTERVIEW, *_spellings(*_STRUCTURE, *dhs_strata.VARIABLES), *shared.values()]
    interviews = {kind: People(file, wanted, "m" * (kind == _MEN)) for kind, file in sorted(kinds.items())}
    tested, by_structure = _tested(results, list(interviews.values()))
    people = pd.concat(_interviewed(own, kind, shared, by_structure) for kind, own in interviews.items())
    _check_one_survey(people, label)
    is_matched = tested.isin(people.index)
    if not is_matched.any():
        raise InputError(Fault("has no person who is in the interview files. Are they of one survey?", results.label))
    table = people.reindex(tested).set_axis(results.rows)
    own_variables = {name: results.cells(name) for name in extra if results.has(name)}
    table = table.assign(weight=results.cells("hiv05"), **own_variables)
    notes, warnings = _about_the_join(results, table, is_matched, len(people))
    table, phase = table[is_matched], people["_phase"].max()
    table = table.assign(hiv=_hiv(results, table.index, phase, notes))
    table = _with_dates(_with_strata(table, phase, notes, warnings), phase, notes, warnings)
    labels: dict[str, dict[Any, str]] = {name: results.labels(name) for name in extra}
    for own in interviews.values():
        labels = {name: labels[name] | own.labels(shared[name]) for name in extra}
    return as_cells(table[[*(name for name in _OURS if name in table), *extra]], labels, notes, warnings)


def _spellings(*names: str) -> list[str]:
    """A country's own variable starts with s for women, sm for men and sh for households."""
    return [re.sub("^s", start, name) for name in names for start in ("s", "sm", "sh")]


def _tested(results: People, interviews: Sequence[People]) -> tuple[pd.Index, bool]:
    """The identifiers of the people tested, and whether they include a structure."""
    keys = ["hivclust", results.first_of(*_HOUSEHOLD) or _HOUSEHOLD[0], "hivline"]
    if results.codes("hivstruct").nunique() > 1:
        lacking = [own for own in interviews if not own.first_of(*_spellings(*_STRUCTURE))]
        if not lacking:
            return results.identifiers(*keys, "hivstruct"), True
        if pd.DataFrame({key: results.codes(key) for key in keys}).duplicated().any():
            message = (
                f"has no column {' or '.join(_STRUCTURE)}, but {results.label} numbers its households within "
                f"structures (hivstruct). Rename this file's number of the structure to {_STRUCTURE[0]}."
            )
            raise InputError(Fault(message, lacking[0].label))
    return results.identifiers(*keys), False


def _interviewed(people: People, kind: str, shared: dict[str, str], by_structure: bool) -> pd.DataFrame:
    people.require("v008", "v012")
    structure = people.first_of(*_spellings(*_STRUCTURE))
    keys = ["v001", "v002", "v003", *([structure] if structure and by_structure else [])]
    sex = people.decoded("aidsex", _AIDSEX) if people.has("aidsex") else "male" if kind == _MEN else "female"
    columns = {
        "sex": sex,
        "age": people.cells("v012").astype(object),
        "cluster": people.codes("v001"),
        "_month": people.numbers("v008"),
        "_phase": people.codes("v000").str.upper(),
    }
    columns |= {f"_{name}": people.codes(people.first_of(*_spellings(name)) or name) for name in dhs_strata.VARIABLES}
    columns |= {name: people.cells(variable).astype(object) for name, variable in shared.items()}
    return pd.DataFrame(columns, people.rows).set_axis(people.identifiers(*keys))


def _check_one_survey(people: pd.DataFrame, label: str) -> None:
    if len(phases := sorted(set(people["_phase"]) - {""})) > 1:
        raise InputError(Fault(f"the files are of different surveys, {' and '.join(phases)}. Read each apart.", label))
    if (twice := people.index.duplicated()).any():
        message = (
            f"{twice.sum():,} people are in both interview files, the first as cluster, household and line "
            f"{people.index[twice][0]}. Are the files of one survey? An AIS file with aidsex needs no men's file."
        )
        raise InputError(Fault(message, label))


def _about_the_join(
    results: People, table: pd.DataFrame, is_matched: np.ndarray, interviews: int
) -> tuple[list[str], list[str]]:
    unmatched, sexes = int((~is_matched).sum()), sorted(set(table.sex[is_matched]))
    notes = [
        f"recognised as a DHS survey. {is_matched.sum():,} of {len(table):,} HIV results are joined to an interview; "
        f"{unmatched:,} found no match and are left out. {interviews - is_matched.sum():,} interviews have no result."
    ]
    if len(sexes) == 1:
        notes.append(f"the interviews are all of {sexes[0]} respondents, so the estimates are for that sex.")
    weighted = results.numbers("hiv05") > 0
    if len(sexes) > 1 and (lost := (weighted & ~is_matched).sum() / max(weighted.sum(), 1)) > _MANY_UNMATCHED:
        return notes, [f"{lost:.0%} of the weighted HIV results match no interview. Are the files of one survey?"]
    return notes, []


def _hiv(results: People, rows: pd.Index, phase: str, notes: list[str]) -> pd.Series:
    """Each result as a word, by the rules of the survey's own time."""
    as_coded = {code: code for code in _HIV03}
    codes = results.decoded("hiv03", as_coded)[rows]
    if phase == _RETESTED and results.has("shiv51"):
        confirmed = results.decoded("shiv51", as_coded)[rows]
        codes = confirmed.mask(confirmed.isin(MISSING_MARKS), codes)
        notes.append("the result is the confirmed one, shiv51, or hiv03 where that is blank.")
    elif phase == _RETESTED:
        notes.append(f"{results.label} has no shiv51, the confirmed result of Zambia 2013-14, so hiv03 is used.")
    meanings, is_early = _HIV03, phase[2:].isdecimal() and int(phase[2:]) < _HIV2_COUNTS_FROM
    if is_early:
        meanings = meanings | {_HIV2_ALONE: "negative"}
    if second_type := int((codes == _HIV2_ALONE).sum()):
        reason = ", as in DHS reports before DHS-7" * is_early
        notes.append(f"{second_type:,} people with HIV-2 alone count as {meanings[_HIV2_ALONE]}{reason}.")
    if unclear := int(codes.isin(list("45679")).sum()):
        notes.append(f"{unclear:,} indeterminate or inconclusive results count as negative, as in DHS reports.")
    return codes.map(lambda code: meanings.get(code, code))


def _with_strata(table: pd.DataFrame, phase: str, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    stated = dhs_strata.stated(phase)
    if stated and (empty := [name for name in stated if (table[f"_{name}"] == "").any()]):
        warnings.append(
            f"the strata of the survey {phase} are {' by '.join(stated)}, but {' and '.join(empty)} is absent or has "
            "blanks, so the standard errors may differ from its report's. Give the files as they were released."
        )
    for variables in dhs_strata.candidates(phase):
        first, *others = parts = [table[f"_{name}"] for name in variables]
        strata = first.str.cat(others, sep="/") if others else first
        if strata.nunique() > 1 and not any((part == "").any() for part in parts):
            source = ", as The DHS Program gives them for this survey" * (variables == stated)
            notes.append(
                f"the weight is hiv05, the clusters are v001 and the strata are {' by '.join(variables)}{source}."
            )
            return table.assign(stratum=strata)
    notes.append("the weight is hiv05 and the clusters are v001. No variable gives the strata.")
    return table


def _with_dates(table: pd.DataFrame, phase: str, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    month = table["_month"]
    table = table.assign(country=phase[:2])
    if phase[:2] in _OTHER_CALENDARS:
        warnings.append(
            f"the dates are in the calendar of {_OTHER_CALENDARS[phase[:2]]}, and are not read. Give the middle of "
            "fieldwork, as in constants = { year = 2016.7 }."
        )
        return table
    if phase[:2] == "ET":
        month = month + ETHIOPIAN_MONTHS_BEHIND
        notes.append(f"the dates are moved on by {ETHIOPIAN_MONTHS_BEHIND} months, from the Ethiopian calendar.")
    dates = month.map({code: century_month(int(code)) for code in month.dropna().unique()})
    middle_year = "" if month.isna().all() else f"{1900 + (month.median() - 1) // 12:.0f}"
    return table.assign(interview_date=dates.astype(object), survey_id=f"DHS {phase} {middle_year}")
