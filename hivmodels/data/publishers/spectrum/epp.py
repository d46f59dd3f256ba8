"""The antenatal and survey data that EPP keeps in a Spectrum file, as serialised Java objects."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from hivmodels.data.publishers.spectrum.archive import read_part
from hivmodels.errors import Fault, InputError

_SUBPOPULATION = "epp2011.core.sets.ProjectionSet"
_FIRST_ANC_YEAR, _MISSING = 1985, -1


class _NoDoctype(ElementTree.TreeBuilder):
    """Entities, which can expand without limit, are declared in a doctype. EPP writes none."""

    def doctype(self, *_: Any) -> NoReturn:
        raise ValueError("it has a doctype")


def surveillance(path: Path) -> dict[str, pd.DataFrame]:
    """`epp_anc` and `epp_surveys`, for a file that has an EPP part. Shares are proportions."""
    if (xml := read_part(path, ".xml", required=False)) is None:
        return {}
    try:
        parser = ElementTree.XMLParser(target=_NoDoctype())
        parser.feed(xml)
        groups = [_fields(own) for own in parser.close().iter("object") if own.get("class") == _SUBPOPULATION]
        clinics = [row for group in groups for row in _clinics(group)]
        surveys = [row for group in groups for row in _surveys(group)]
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        message = f"has an EPP part that cannot be read ({error!s:.120}). Open it in Spectrum, and save it again."
        raise InputError(Fault(message, str(path))) from None
    return {
        "epp_anc": pd.DataFrame(clinics, columns=["subpopulation", "clinic", "year", "prevalence", "tested", "used"]),
        "epp_surveys": pd.DataFrame(surveys, columns=["subpopulation", "year", "prevalence", "std_error"]),
    }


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


def _clinics(group: dict[str, Element]) -> Iterator[tuple[Any, ...]]:
    names, used = _values(group.get("siteNames")), _values(group.get("siteSelected"))
    shares = _items(group.get("survData"))
    for clinic, sizes in _items(group.get("survSampleSizes")).items():
        percents = _values(shares.get(clinic))
        for year, tested in _values(sizes).items():
            if float(tested) > 0 and (percent := float(percents.get(year, 0))) != _MISSING:
                row = _FIRST_ANC_YEAR + year, percent / 100, float(tested), used.get(clinic) == "true"
                yield _name(group), names.get(clinic, ""), *row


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
