"""Specs: from a TOML file to a model."""

import inspect
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from hivmodels.data.files.formats import read_text
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models import MODELS, model_class
from hivmodels.models.base import Model

_SECTIONS = ("assay", "data", "options", "priors", "sampler")
# What editors, web pages and Windows put into a spec, and TOML does not allow.
_SLIPS = {
    r"\\": "Write / for each backslash in a path.",
    "[\u2018\u2019\u201c\u201d]": 'Use plain quotation marks, ", in place of curly ones.',
    "[\xa0\u202f\u200b]": "The line holds a no-break or invisible space. Type it again.",
    "^```": "Remove the ``` lines around the spec.",
    r"=\s*(?:True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
}


def from_spec(
    path: str | PathLike[str],
    data_dir: str | PathLike[str] | None = None,
    overrides: Iterable[str | tuple[str, Any]] = (),
) -> Model:
    """The model that a spec describes, read and checked but not fitted.

    Parameters
    ----------
    path
        The TOML file.
    data_dir
        The folder to which the spec's paths are relative; by default, the spec's own.
    overrides
        Changes to the spec. Each is KEY=VALUE, or the pair of them.

    Examples
    --------
    >>> model = hm.from_spec("spec.toml", overrides=["sampler.draws=2000"])
    """
    path = Path(path)
    spec = _read_toml(path)
    for override in overrides:
        _override(spec, override)
    return model_from(spec, Path(data_dir) if data_dir is not None else path.parent)


def model_from(spec: Mapping[str, Any], folder: Path) -> Model:
    if not isinstance(spec.get("model"), str):
        raise InputError(f'The spec needs a first line such as model = "recency". Choose from: {", ".join(MODELS)}.')
    model = model_class(spec["model"])
    _check_keys(spec, model)
    tables = {name: _located(table, folder) for name, table in spec.get("data", {}).items()}
    assay = {"assay": _located(spec["assay"], folder)} if "assay" in spec else {}
    return model(**tables, **spec.get("options", {}), **assay, priors=spec.get("priors"), sampler=spec.get("sampler"))


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        remedies = [remedy for slip, remedy in _SLIPS.items() if re.search(slip, line)]
        if path.suffix.lower() != ".toml":
            remedies.append("Give a spec, not a data file; `hivmodels init MODEL` writes one.")
        raise InputError(Fault(" ".join([f"is not valid TOML: {error}.", *remedies]), str(path))) from None


def _check_keys(spec: Mapping[str, Any], model: type[Model]) -> None:
    faults = Faults()
    options = set(model.options_class.model_fields)
    sections = [section for section in _SECTIONS if section != "assay" or "assay" in options]
    for key, value in spec.items():
        if key not in ("model", *sections):
            faults.add(unknown("key", key, ["model", *sections]))
        elif key != "model" and not isinstance(value, Mapping):
            faults.add(f"must be a section, [{key}].", key)
    faults.raise_any()
    tables = {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(model).parameters.items()
        if name not in (*options, *_SECTIONS, "sources")
    }
    for section, kind, valid in (("data", "table", set(tables)), ("options", "option", options - {"assay"})):
        for key in sorted(set(spec.get(section, {})) - valid):
            faults.add(unknown(kind, key, valid), section)
    for name, required in tables.items():
        if required and name not in spec.get("data", {}):
            faults.add(f'this model needs [data.{name}] with path = "...".', "data")
    faults.raise_any()


def _located(table: Any, folder: Path) -> Any:
    if isinstance(table, str):
        return folder / table
    if isinstance(table, list):
        return [_located(part, folder) for part in table]
    if isinstance(table, Mapping):
        files = [key for key in ("path", "catalog", "dhs", "phia") if isinstance(table.get(key), str | list)]
        return {**table, **{key: _located(table[key], folder) for key in files}}
    return table


def _override(spec: dict[str, Any], override: str | tuple[str, Any]) -> None:
    if isinstance(override, str):
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in sampler.draws=2000; got {override!r}.")
        override = key, toml_value(text)
    *sections, last = override[0].strip().split(".")
    for section in sections:
        spec = spec.setdefault(section, {})
        if not isinstance(spec, dict):
            raise InputError(f"--set {override[0]}: {section} holds a value, not keys. Set it whole.")
    spec[last] = override[1]


def report_settings(overrides: Iterable[str]) -> dict[str, Any]:
    """Each is KEY=VALUE, and its key may be written in full, as `fit --set` takes it."""
    settings: dict[str, Any] = {}
    for override in overrides:
        _override(settings, override.removeprefix("options.").removeprefix("report."))
    return settings


def toml_value(text: str) -> Any:
    """A value typed on the command line; what is not TOML is plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
