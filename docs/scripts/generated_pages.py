"""A MkDocs hook. On a page with a `generated` mark, it replaces all that follows the mark."""

import inspect
import re
from pathlib import Path
from typing import Any

from public_names import exported, members, returned

import hivmodels as hm
from hivmodels.settings import Settings

README = Path(__file__).parents[2] / "README.md"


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
    sections["Results"] += returned().values()
    return "".join(f"## {title}\n\n" + "".join(map(_entry, items)) for title, items in sections.items())


def _entry(item: Any) -> str:
    entry = f"::: {item.__module__}.{item.__name__}\n"
    if inspect.isclass(item):
        names = [*(item.model_fields if issubclass(item, Settings) else ()), *members(item)]
        entry += f"    options:\n      members: {names or 'false'}\n"
        # The constructors of these take nothing that a user needs to know.
        if item.__name__ in returned() or item in (hm.Fit, hm.Model) or issubclass(item, Settings):
            entry += "      merge_init_into_class: false\n"
    return entry + "\n"


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(
        r"(?s)<!-- generated: (\w+) -->.*", lambda mark: {"overview": overview, "api": api}[mark[1]](), markdown
    )
