"""The output folder. posterior.nc holds the whole result; the other files are views of it."""

import json
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hivmodels.errors import Fault, FitWarning, InputError
from hivmodels.inference.checks.convergence import Diagnostics
from hivmodels.inference.result import Result
from hivmodels.report.csv_files import as_csv
from hivmodels.results.staging import FileInUse, staged

# Format 2 has format 1's groups. Its models are laid out on the population frame, which older releases cannot rebuild.
FORMAT_VERSION = 2
POSTERIOR, ESTIMATES, DIAGNOSTICS, REPORT = "posterior.nc", "estimates.csv", "diagnostics.json", "report.html"
SUMMARY = "summary.xlsx"
REPORTS = (REPORT, SUMMARY)

# What the commands `change`, `sensitivity` and `export` add. Some take many fits to make, so they are never removed.
_DERIVED = ("change.csv", "sensitivity_*.csv", "naomi_indicators.csv")
_JSON_FIELDS = ("spec", "about", "versions")
_INPUT = "input_"


def save(result: Result, folder: Path) -> Path:
    """Returns where the result went. An earlier result's reports go, and other files are left alone."""
    stale = _derived_from_another(result, folder)
    try:
        _write(result, folder)
    except FileInUse as error:
        whole = folder.resolve()
        folder = next(path for n in count(2) if not (path := whole.with_name(f"{whole.name}-{n}")).exists())
        _write(result, folder)
        text = f"{error.faults[0].source} is in use, so the earlier result is kept whole. The new one is in {folder}."
        warnings.warn(text, FitWarning, stacklevel=3)
        return folder
    if stale:
        text = f"{folder} still holds {', '.join(stale)}, from an earlier result. Write them again, or delete them."
        warnings.warn(text, FitWarning, stacklevel=3)
    return folder


def _derived_from_another(result: Result, folder: Path) -> list[str]:
    names = sorted(path.name for pattern in _DERIVED for path in folder.glob(pattern))
    with suppress(OSError):
        if names and (folder / ESTIMATES).read_bytes() != as_csv(result.estimates).encode():
            return names
    return []


def _write(result: Result, folder: Path) -> None:
    with staged(folder, removed=REPORTS * (folder / POSTERIOR).exists()) as stage:
        (stage / POSTERIOR).write_bytes(_as_netcdf(_as_tree(result)))
        write_csv(result.estimates, stage / ESTIMATES)
        (stage / DIAGNOSTICS).write_text(json.dumps(result.diagnostics.to_dict(), indent=2) + "\n")


def _as_netcdf(tree: xr.DataTree) -> memoryview:
    """In memory, since HDF5 crashes the process if one of its own writes fails."""
    # Beside a Dask cluster, xarray would ask the scheduler to lock this memory as if it were a shared file.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler=dask.get) if dask else nullcontext():
        return tree.to_netcdf(engine="h5netcdf")


def save_report(render: Callable[[], dict[str, bytes]], folder: Path) -> None:
    """Adds the page and the workbook to a folder that holds their result."""
    try:
        files = render()
        with staged(folder) as stage:
            for name, content in files.items():
                (stage / name).write_bytes(content)
    except BaseException as error:
        error.add_note(f'The fit is saved without its report. To write it, run: hivmodels report "{folder}"')
        raise


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_text(as_csv(table), encoding="utf-8", newline="")


def read(folder: Path) -> dict[str, Any]:
    """The fields of the Result saved in `folder`."""
    path = folder if folder.is_file() else folder / POSTERIOR
    if not path.exists():
        raise InputError(Fault(f"has no {POSTERIOR}. Give the folder that a fit was saved to.", str(folder)))
    import h5netcdf

    try:
        # Only the root is opened for this, since a newer format may lay out its groups in any way.
        with h5netcdf.File(path, "r") as file:
            version = file.attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(Fault(f"has format {version}, newer than this hivmodels reads. Upgrade it.", str(path)))
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return _from_tree(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        message = f"is damaged, or is not a hivmodels result ({error}). Copy it again, or refit."
        raise InputError(Fault(message, str(path))) from error


def _as_tree(result: Result) -> xr.DataTree:
    tables = {"estimates": result.estimates} | {_INPUT + name: table for name, table in result.inputs.items()}
    tree = xr.DataTree.from_dict(result.groups | {name: _as_dataset(table) for name, table in tables.items()})
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "seed": result.seed,
        "diagnostics": json.dumps(result.diagnostics.to_dict()),
        **{field: json.dumps(getattr(result, field)) for field in _JSON_FIELDS},
    }
    return tree


def _from_tree(tree: xr.DataTree) -> dict[str, Any]:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    inputs = [name for name in groups if name.startswith(_INPUT)]
    return {
        **{field: json.loads(tree.attrs[field]) for field in _JSON_FIELDS},
        "diagnostics": Diagnostics.from_dict(json.loads(tree.attrs["diagnostics"])),
        "estimates": _as_table(groups.pop("estimates")),
        "inputs": {name.removeprefix(_INPUT): _as_table(groups.pop(name)) for name in inputs},
        "groups": groups,
    }


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Text is stored as codes into a list of labels, which is compact and keeps missing values."""
    columns = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = xr.Variable("table_row", column.to_numpy())
        else:
            codes, labels = pd.factorize(column)
            columns[name] = xr.Variable("table_row", codes.astype("int32"), {"labels": json.dumps(list(labels))})
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(table.columns))})


def _as_table(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for name in json.loads(dataset.attrs["columns"]):
        columns[name] = pd.Series(dataset[name].to_numpy())
        if "labels" in dataset[name].attrs:
            columns[name] = columns[name].map(dict(enumerate(json.loads(dataset[name].attrs["labels"]))))
    return pd.DataFrame(columns)
