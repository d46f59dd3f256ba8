"""The antenatal and survey data that EPP keeps in a Spectrum file, as serialised Java objects."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from hivmodels.data.publishers.spectrum.archive import read_part
from hivmodels.errors import Fault, InputError

_SUBPOPULATION = "epp2011.core.sets.ProjectionSet"
_FIRST_ANC_YEAR, _MISSING = 1985, -1
# The fields of prevalence and of the numbers tested, by clinic and year.
_CLINIC_FIELDS = {"survey": ("survData", "survSampleSizes"), "routine": ("PMTCTData", "PMTCTSiteSampleSizes")}
_CLINIC_COLUMNS = ["subpopulation", "clinic", "year", "prevalence", "tested", "used"]


class _NoDoctype(ElementTree.TreeBuilder):
    """Entities, which can expand without limit, are declared in a doctype. EPP writes none."""

    def doctype(self, *_: Any) -> NoReturn:
        raise ValueError("it has a doctype")


def surveillance(path: Path) -> dict[str, pd.DataFrame]:
    """`epp_anc` and `epp_surveys`, for a file that has an EPP part. Shares are proportions."""
    with _subpopulations(path) as groups:
        if groups is None:
            return {}
        clinics = [row for group in groups for row in _clinics(group, "survey", _values(group.get("siteNames")))]
        surveys = [row for group in groups for row in _surveys(group)]
    return {
        "epp_anc": pd.DataFrame(clinics, columns=_CLINIC_COLUMNS),
        "epp_surveys": pd.DataFrame(surveys, columns=["subpopulation", "year", "prevalence", "std_error"]),
    }


def antenatal(path: Path) -> pd.DataFrame:
    """Every `series` of the subpopulations whose data are antenatal. A routine total has no `clinic`."""
    rows, mode = [], "ANC"
    with _subpopulations(path) as groups:
        for group in groups or ():
            # A subpopulation that states no mode has that of the one before.
            words = "".join(group["dataInputMode"].itertext()).split() if "dataInputMode" in group else []
            mode = words[-1] if words else mode
            if mode == "ANC":
                names = _distinct_names(group)
                rows += [(*row, series) for series in _CLINIC_FIELDS for row in _clinics(group, series, names)]
                totals = _results(group.get("censusPMTCTSurvData"), group.get("censusPMTCTSampleSizes"))
                rows += [(_name(group), "", *result, True, "routine") for result in totals]
    return pd.DataFrame(rows, columns=[*_CLINIC_COLUMNS, "series"])


@contextmanager
def _subpopulations(path: Path) -> Iterator[list[dict[str, Element]] | None]:
    """None if there is no EPP part. What goes wrong while they are read is put down to the file."""
    xml = read_part(path, ".xml", required=False)
    try:
        if xml is None:
            yield None
        else:
            parser = ElementTree.XMLParser(target=_NoDoctype())
            parser.feed(xml)
            yield [_fields(own) for own in parser.close().iter("object") if own.get("class") == _SUBPOPULATION]
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        message = f"has an EPP part that cannot be read ({error!s:.120}). Open it in Spectrum, and save it again."
        raise InputError(Fault(message, str(path))) from None


def _fields(group: Element) -> dict[str, Element]:
    return {field.get("property", ""): field for field in group}


def _items(field: Element | None) -> dict[int, Element]:
    """An array's items by position. One that is zero or false is left out of the file."""
    array = None if field is None else field if field.tag == "array" else field.find("array")
    # An array that the object starts with is filled in place, with no element of its own.
    holder = field if array is None else array
    return {} if holder is None else {int(item.attrib["index"]): item for item in holder if "index" in item.attrib}


def _values(field: Element | None) -> dict[int, str]:
    return {position: item[0].text or "" for position, item in _items(field).items()}


def _name(group: dict[str, Element]) -> str:
    return group["name"][0].text or ""


def _distinct_names(group: dict[str, Element]) -> dict[int, str]:
    """A clinic with no name, or with another's, goes by its row too."""
    given = {clinic: name.removesuffix("(%)").strip() for clinic, name in _values(group.get("siteNames")).items()}
    uses = Counter(name.lower() for name in given.values())
    rows = {clinic for fields in _CLINIC_FIELDS.values() for clinic in _items(group.get(fields[1]))}
    names = {clinic: given.get(clinic, "") for clinic in rows}
    return {
        clinic: name if name and uses[name.lower()] == 1 else f"{name or 'Clinic'} ({clinic + 1})"
        for clinic, name in names.items()
    }


def _clinics(group: dict[str, Element], series: str, names: dict[int, str]) -> Iterator[tuple[Any, ...]]:
    used = _values(group.get("siteSelected"))
    shares, sizes = (_items(group.get(field)) for field in _CLINIC_FIELDS[series])
    for clinic, own in sizes.items():
        for result in _results(shares.get(clinic), own):
            yield _name(group), names.get(clinic, ""), *result, used.get(clinic) == "true"


def _results(shares: Element | None, sizes: Element | None) -> Iterator[tuple[int, float, float]]:
    """The year, prevalence and number tested."""
    percents = _values(shares)
    for year, tested in _values(sizes).items():
        if float(tested) > 0 and (percent := float(percents.get(year, 0))) != _MISSING:
            yield _FIRST_ANC_YEAR + year, percent / 100, float(tested)


def _surveys(group: dict[str, Element]) -> Iterator[tuple[Any, ...]]:
    if "surveyData" in group:
        found = [
            {field[0].text or "": field[1][1].text or "" for field in survey.iter("void") if _sets_a_value(field)}
            for survey in group["surveyData"].iter("object")
            if survey.get("class") == "epp2011.core.sets.SurveyData"
        ]
    else:
        columns = {"year": "surveyYears", "surveyHIV": "surveyHIV", "surveyStandardError": "surveyStandardError"}
        arrays = {name: _values(group.get(field)) for name, field in columns.items()}
        # The arrays are padded with surveys that are not in use.
        used = [position for position, flag in _values(group.get("surveyIsUsed")).items() if flag == "true"]
        found = [{name: array.get(position, "0") for name, array in arrays.items()} for position in used]
    for survey in sorted(found, key=lambda survey: int(survey.get("year", 0))):
        percent, error = (float(survey.get(name, _MISSING)) for name in ("surveyHIV", "surveyStandardError"))
        if percent != _MISSING and int(survey.get("year", 0)):
            yield _name(group), int(survey["year"]), percent / 100, None if error == _MISSING else error / 100


def _sets_a_value(field: Element) -> bool:
    return field.get("method") == "getField" and len(field) > 1 and field[1].get("method") == "set"
