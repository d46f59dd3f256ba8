"""Every public name explains itself, and every option has one description."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from docs.scripts.public_names import HANDED, HOOKS, documented, members, returned
from hivmodels.inference.samplers.settings import Sampler, SamplerKeywords
from hivmodels.models import MODELS, model_class
from hivmodels.settings import Settings, meanings
from tests.pinned.interface import choices, parts

ROOT = Path(__file__).parents[2]
PUBLIC = documented()
# Their examples need no file and no fit.
RUNNABLE = """Assay Design InputError Options Pooling Prior PriorSlot Quantity Rule SiteParameter SurveyPlan Table
incidence_by_mortality incidence_by_survival incidence_difference incidence_from_counts incidence_from_proportions"""


def examples(item):
    return [example.source for example in doctest.DocTestParser().get_examples(inspect.getdoc(item) or "")]


def entries(item):
    """The names that the sections of a NumPy-style docstring describe."""
    lines = re.findall(r"(?m)^([*\w, ]+)\n    \S", inspect.getdoc(item) or "")
    return {name.strip("* ") for line in lines for name in line.split(",")}


def faults_of_call(name, item, is_called=True):
    if not inspect.getdoc(item) or (inspect.isclass(item) and not vars(item)["__doc__"]):
        yield f"{name} has no docstring"
    for source in examples(item):
        compile(source, name, "exec")
    if is_called and not examples(item):
        yield f"{name} has no example"
    if is_called and not (inspect.isclass(item) and issubclass(item, Settings | Warning | hm.Fit)):
        parameters = set(inspect.signature(item).parameters) - {"self"}
        if dataclasses.is_dataclass(item):
            parameters &= set(members(item))
        yield from (f"{name} does not describe {missing}" for missing in sorted(parameters - entries(item)))


def faults(name, item):
    yield from faults_of_call(name, item, is_called=name not in returned() and item not in HANDED)
    if not inspect.isclass(item):
        return
    if issubclass(item, Settings):
        yield from (f"{name} does not describe {key}" for key in sorted(set(item.model_fields) - entries(item)))
    for member, value in (members(item) | dict.fromkeys(HOOKS if item is hm.Model else ())).items():
        if isinstance(value, dataclasses.Field):
            yield from [f"{name} does not describe {member}"] * (member not in entries(item))
        else:
            yield from faults_of_call(f"{name}.{member}", getattr(item, member), callable(getattr(item, member)))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_docstrings_parameters_and_examples(name):
    assert list(faults(name, PUBLIC[name])) == []


def test_what_a_docstring_lacks_is_found():
    def bare(age):
        pass

    assert list(faults("f", bare)) == ["f has no docstring", "f has no example", "f does not describe age"]


@pytest.mark.filterwarnings("ignore::hivmodels.FitWarning")
@pytest.mark.parametrize("name", RUNNABLE.split())
def test_cheap_examples_run(name):
    item, names = PUBLIC[name], {"hm": hm, "np": np, "pd": pd, **vars(hm.toolkit)}
    for own in [item, *(getattr(item, member, None) for member in (members(item) if inspect.isclass(item) else ()))]:
        exec("".join(examples(own)), names)


def within(settings):
    for field in settings.model_fields.values():
        yield field
        for part in (field.annotation, *get_args(field.annotation)):
            if isinstance(part, type(Settings)):
                yield from within(part)


@pytest.mark.parametrize("name", MODELS)
def test_help_describes_every_option(name):
    model = model_class(name)
    assert all(field.description for field in within(model.options_class))
    assert set(model.options_class.model_fields) <= entries(model)
    shown = " ".join(model.__doc__.split())
    assert [key for key, text in meanings(model.options_class) if text not in shown] == []
    assert "TableLike" in str(inspect.signature(model))
    page = ROOT / "docs" / f"{name.replace('_', '-')}.md"
    assert f"<!-- options: {name} -->" in page.read_text(encoding="utf-8")


def assert_twins(keywords, settings, named):
    """`named` are the keys that the signature lists itself."""
    hints = get_type_hints(keywords)
    assert set(hints) == set(settings.model_fields) - set(named)
    for key in hints.keys() - {"pooling"}:
        offered = [choice for part in parts(hints[key]) if get_origin(part) is Literal for choice in get_args(part)]
        assert offered == choices(settings.model_fields[key]), key


@pytest.mark.parametrize("name", MODELS)
def test_editors_are_offered_exactly_the_options(name):
    model = model_class(name)
    (keywords,) = get_args(eval(model.__init__.__annotations__["options"], model.__init__.__globals__))
    assert_twins(keywords, model.options_class, ["assay"])


def test_editors_are_offered_exactly_the_keys_of_the_sampler():
    assert_twins(SamplerKeywords, Sampler, ["seed"])


@pytest.mark.long
def test_mypy_catches_a_misspelt_option():
    pytest.importorskip("mypy")
    program = """import hivmodels as hm
hm.Joint("survey.csv", ages=(15, 50), pooling="none", forecast={"until": 2030}).fit(seed=1, draws=100)
hm.Joint("survey.csv", migraton=True)
hm.Recency("survey.csv").fit(drows=100)
"""
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--config-file=",
        "--follow-imports=silent",
        "--no-site-packages",
        "-c",
        program,
    ]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    errors = re.findall(r'<string>:(\d): error: (?:Unexpected keyword argument "(\w+)")?', printed)
    assert errors == [("3", "migraton"), ("4", "drows")], printed


def test_a_printed_model_gives_each_option_with_its_value_and_meaning():
    example = hm.Catalytic.example()
    printed = " ".join(repr(hm.Catalytic(**example.tables, debut_age=13)).split())
    assert "debut_age = 13.0: The age of sexual debut, in years, at which incidence starts. By default, `12" in printed
    assert 'pooling.kind = "partial": ' in printed
    assert "only_site (not set): " in printed


def test_options_whose_source_cannot_be_read_still_work():
    """As in a console, where there is no file in which to find the docstring of a field."""
    names = {"__name__": "console", "Options": hm.toolkit.Options}
    exec('class Mine(Options):\n    """Mine."""\n    knots: int = 4\n    """The number of knots."""', names)
    assert names["Mine"](knots=5).knots == 5
    assert "interval" in entries(names["Mine"])


def test_the_toolkit_is_imported_only_when_it_is_used():
    program = "import sys, hivmodels as hm; assert 'toolkit' in dir(hm) and 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
