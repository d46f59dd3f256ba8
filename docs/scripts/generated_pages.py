"""A MkDocs hook. It replaces an `options` mark with a table, and all that follows a `generated` mark."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Any

from public_names import HANDED, HOOKS, exported, members, returned, toolkit

import hivmodels as hm
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.models import model_class
from hivmodels.models.base import MortalityOptions, Options, SurveyOptions
from hivmodels.settings import Settings, meanings

README = Path(__file__).parents[2] / "README.md"
# Options whose own keys are listed once, on Recency's page.
_SHARED = ("assay", "screening")
_SHARED_KEYS = tuple(f"{name}." for name in _SHARED)


def overview() -> str:
    """The README, with links that work from within docs/. Files outside it are not on the site."""
    text = re.sub(r"\[([^]]+)]\((?!docs/|http|#)[^)]+\)", r"\1", README.read_text(encoding="utf-8"))
    return text.replace("](docs/", "](")


def api() -> str:
    sections: dict[str, list[Any]] = {"Models": [hm.Model], "Other classes": [], "Functions": [], "Results": [hm.Fit]}
    for item in exported().values():
        if not inspect.isclass(item):
            sections["Functions"].append(item)
        elif item not in (hm.Model, hm.Fit):
            sections["Models" if issubclass(item, hm.Model) else "Other classes"].append(item)
    # A class has one entry, so that links to it have one place to lead.
    sections["Results"] += [item for name, item in returned().items() if name not in toolkit()]
    return "".join(f"## {title}\n\n" + "".join(map(_entry, items)) for title, items in sections.items())


def toolkit_reference() -> str:
    hooks = "".join(f"::: {hm.Model.__module__}.Model.{name}\n\n" for name in HOOKS)
    classes = "".join(_entry(item) for item in toolkit().values() if inspect.isclass(item))
    functions = "".join(
        f"::: hivmodels.toolkit.{name}\n\n" for name, item in toolkit().items() if not inspect.isclass(item)
    )
    return f"## The methods of a model\n\n{hooks}## Classes\n\n{classes}## Functions\n\n{functions}"


def _entry(item: Any) -> str:
    entry = f"::: {item.__module__}.{item.__name__}\n"
    if inspect.isclass(item):
        # The class's docstring describes its fields.
        names = [name for name, member in members(item).items() if not isinstance(member, dataclasses.Field)]
        entry += f"    options:\n      members: {names or 'false'}\n"
        # The constructors of these take nothing that a user needs to know.
        if item.__name__ in returned() or item in (hm.Fit, hm.Model, *HANDED) or issubclass(item, Settings):
            entry += "      merge_init_into_class: false\n"
    return entry + "\n"


def options_table(name: str) -> str:
    """The keys of one of these classes, or of a model by its name in a spec. Those that it inherits are left out."""
    classes = {kind.__name__: kind for kind in (Options, SurveyOptions, MortalityOptions, Sampler, hm.Table)}
    settings = classes.get(name) or model_class(name).options_class
    inherited = settings.__base__.model_fields
    rows = [(key, text) for key, text in meanings(settings, with_links=True) if key.split(".")[0] not in inherited]
    rows = [(key, text) for key, text in rows if not key.startswith("assay.each.")]
    if name != "recency":
        link = " [Its keys](recency.md#options-and-priors) are those of `Recency`."
        rows = [(key, text + link * (key in _SHARED)) for key, text in rows if not key.startswith(_SHARED_KEYS)]
    return "| Key | Meaning |\n|---|---|\n" + "\n".join(f"| `{key}` | {text} |" for key, text in rows)


def on_page_markdown(markdown: str, **_: Any) -> str:
    pages = {"overview": overview, "api": api, "toolkit": toolkit_reference}
    markdown = re.sub(r"<!-- options: (\w+) -->", lambda mark: options_table(mark[1]), markdown)
    return re.sub(r"(?s)<!-- generated: (\w+) -->.*", lambda mark: pages[mark[1]](), markdown)
