"""Fills the templates. Whatever is put into one is escaped, so a user's text stays text."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


@cache
def _environment() -> Environment:
    return Environment(loader=PackageLoader("hivmodels.report"), autoescape=True, undefined=StrictUndefined)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html").render(**values)
