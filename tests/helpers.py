import pytest

import hivmodels as hm
from hivmodels.inference.estimates import matching
from hivmodels.models import model_class


def estimate(table, indicator="incidence", ages=None, **keys):
    """The one row of a table of estimates that has these keys."""
    if ages:
        keys |= {"age_start": ages[0], "age_end": ages[1]}
    rows = table[matching(table, indicator=indicator, **keys)]
    assert len(rows) == 1, rows
    return rows.iloc[0]


def refusal(function, *arguments, **keywords):
    """The text of the InputError that the call must raise."""
    with pytest.raises(hm.InputError) as raised:
        function(*arguments, **keywords)
    return str(raised.value)


def assert_recovers(estimates, truth, within_sd=3.0):
    """Every true value that has an estimate lies within so many posterior standard deviations of it."""
    keys = [key for key in truth if key != "truth"]
    rows = estimates.merge(truth, on=keys)
    assert len(rows), "no estimate matches the truth's keys"
    missed = rows[(rows["mean"] - rows.truth).abs() > within_sd * rows.sd]
    assert missed.empty, missed.to_string()


def example_model(name, **changes):
    model = model_class(name)
    example = model.example()
    assay = {"assay": example.spec["assay"]} if "assay" in example.spec else {}
    return model(**example.tables | assay | example.spec.get("options", {}) | changes)
