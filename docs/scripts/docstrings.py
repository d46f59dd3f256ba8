"""A Griffe extension, so that the reference shows what `help` does. Griffe alone reads only the source."""

import inspect
from typing import Any

import griffe
from public_names import documented


class AsInHelp(griffe.Extension):
    def on_package(self, *, loader: griffe.GriffeLoader, **_: Any) -> None:
        for item in documented().values():
            if inspect.isclass(item):
                found = loader.modules_collection[f"{item.__module__}.{item.__name__}"]
                parsing = {"parser": loader.docstring_parser, "parser_options": loader.docstring_options}
                found.docstring = griffe.Docstring(inspect.getdoc(item) or "", parent=found, **parsing)
                for name, member in found.members.items():
                    # An override with no docstring has its parent's.
                    if member.is_function and not member.docstring and not name.startswith("_"):
                        text = inspect.getdoc(getattr(item, name)) or ""
                        member.docstring = griffe.Docstring(text, parent=member, **parsing)
