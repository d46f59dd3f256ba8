"""The public interface as text. After a deliberate change, run: python -m tests.pinned.interface"""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import typer

import hivmodels as hm
from docs.scripts.public_names import HANDED, HOOKS, exported, members, returned, toolkit
from hivmodels import cli
from hivmodels.inference.estimates import COLUMNS
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.models import MODELS, model_class
from hivmodels.settings import Settings
from hivmodels.simulate.routine import draw_routine_country
from hivmodels.simulate.study import Study

PINNED = Path(__file__).with_name("interface.txt")


def signature(function, hidden=()):
    """Without annotations, which print differently on the two stacks."""
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls", *hidden)]
    return str(inspect.Signature(plain))


def parts(annotation):
    """An annotation and all that it is made of."""
    return [annotation, *(part for argument in get_args(annotation) for part in parts(argument))]


def choices(field):
    literals = [part for part in parts(field.annotation) if get_origin(part) is Literal]
    return [choice for literal in literals for choice in get_args(literal)]


def keys(settings, prefix):
    for name, field in settings.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = " (required)" if field.is_required() else "" if isinstance(default, Settings) else f" = {default!r}"
        yield f"{prefix}{name}{shown}" + (f"  one of {choices(field)}" if choices(field) else "")
        for part in parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, Settings) and part not in exported().values():
                yield from keys(part, f"{prefix}{name}.")


def python_lines(name, item):
    if not inspect.isclass(item):
        yield name + signature(item)
        return
    parent = next((kind.__name__ for kind in item.__mro__[1:] if kind in exported().values()), None)
    made_by_users = name in exported() | toolkit() and name not in returned() and item not in HANDED
    made_by_users &= not issubclass(item, Settings | hm.Fit | Warning)
    internal = getattr(item, "__dataclass_fields__", {}).keys() - members(item).keys()
    yield name + (signature(item.__init__, internal) if made_by_users else "") + (f"  is a {parent}" if parent else "")
    if issubclass(item, Settings):
        yield from keys(item, "    ")
    for member, value in members(item).items():
        function = inspect.unwrap(value)
        yield f"    .{member}" + (signature(function) if inspect.isfunction(function) else "")


def toolkit_lines():
    yield from (f"{name} = {getattr(hm.toolkit, name)!r}" for name in hm.toolkit.__all__ if name not in toolkit())
    yield from (line for name, item in toolkit().items() if name not in returned() for line in python_lines(name, item))
    yield "A subclass of Model writes"
    yield from (f"    .{name}{signature(getattr(hm.Model, name))}" for name in HOOKS)


def tables(model):
    options = model.options_class.model_fields
    return [
        name
        for name in inspect.signature(model).parameters
        if name not in (*options, "options", "priors", "sampler", "sources")
    ]


def models_of(model):
    """The example, and analyses with the tables that it lacks."""
    example = model.example()
    options = {"assay": example.spec["assay"]} if "assay" in example.spec else {}
    yield model(**example.tables, **options, **example.spec.get("options", {}))
    if model.name == "catalytic":
        other_names = {
            "peak_age": hm.Prior("Uniform", lower=20, upper=30),
            "survival_scale": hm.Prior("HalfNormal", sigma=9),
        }
        yield model(**example.tables, priors=other_names)
    if model.name == "joint":
        tables_now = draw_routine_country(np.random.default_rng(0), 2, surveys=(2016,), routine=(2016, 2017)).tables()
        yield model(**tables_now)
        yield model(**tables_now, assumptions=False)
        yield model(Study(sites=10, people=200, counts=5).run(seed=1).tables["survey"], **options)
    if model.name == "art_access":
        art = example.tables["art"].rename(columns={"becoming_eligible": "new_infections"})
        yield model(art, initial=art[["site"]].drop_duplicates().assign(state="500+", people=1e6))
    elif model.name in ("recency", "catalytic", "two_surveys", "joint"):
        study = Study(sites=3, art=True, people=2000, counts=5).run(seed=1)
        given = study.tables | study.other_tables
        counts = given["survey"][["site", "sex", "year", "age_min", "age_max"]].assign(on_art=30, positive=100)
        given |= dict.fromkeys(("art", "coverage"), counts)
        options |= {"periods": [(2000, 2002), (2003, 2004)]} if model.name == "catalytic" else {}
        # These two stand in for each other.
        for left_out in ("deaths", "excess_mortality"):
            yield model(**{name: given[name] for name in given.keys() & set(tables(model)) - {left_out}}, **options)


def prior_names(model):
    """A prior exists only where the data and options need it, so both are varied."""
    names = set()
    for base in models_of(model):
        names |= set(base.priors)
        for option, field in model.options_class.model_fields.items():
            for value in [True] if field.annotation is bool else choices(field):
                # Some choices do not suit these data.
                with suppress(hm.InputError):
                    names |= set(base.with_changes(**{option: value}).priors)
    return sorted(names)


def model_lines(name):
    model = model_class(name)
    yield from (f"data.{table}" for table in tables(model))
    yield from (line.replace("options.assay", "assay") for line in keys(model.options_class, "options."))
    yield from (f"priors.{prior}" for prior in prior_names(model))


def command_lines(name, command):
    yield name
    for parameter in command.params:
        shown = " ".join([*parameter.opts, *parameter.secondary_opts])
        yield f"    {shown}" + (" (required)" if parameter.required else f" = {parameter.default}")
    for child_name, child in getattr(command, "commands", {}).items():
        yield from command_lines(f"{name} {child_name}", child)


def describe():
    sections = {
        "Exported by hivmodels": [line for pair in exported().items() for line in python_lines(*pair)],
        "Returned to users": [line for pair in returned().items() for line in python_lines(*pair)],
        "hivmodels.toolkit": toolkit_lines(),
        "Every spec. [data.NAME] takes the keys of Table, and [assay] those of Assay": keys(Sampler, "sampler."),
        **{f'model = "{name}"': model_lines(name) for name in MODELS},
        "Commands": command_lines("hivmodels", typer.main.get_command(cli.app)),
        "Exit status": [f"bad input = {cli.BAD_INPUT}", f"diagnostics failed = {cli.DIAGNOSTICS_FAILED}"],
        "Columns of estimates.csv": [", ".join(COLUMNS), "is_projection"],
    }
    header = "# Supported for good: add to this, but change and remove nothing. Written by tests/pinned/interface.py.\n"
    return header + "".join(f"\n## {title}\n" + "\n".join(lines) + "\n" for title, lines in sections.items())


if __name__ == "__main__":
    PINNED.write_text(describe(), encoding="utf-8")
