"""The output folder. posterior.nc holds the whole result; the other files are views of it."""

import json
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hivmodels.errors import Fault, FitWarning, InputError
from hivmodels.inference.checks.convergence import Diagnostics
from hivmodels.inference.result import Result
from hivmodels.report.csv_files import as_csv

# Format 2 has format 1's groups. Its models are laid out on the population frame, which older releases cannot rebuild.
FORMAT_VERSION = 2
POSTERIOR, ESTIMATES, DIAGNOSTICS, REPORT = "posterior.nc", "estimates.csv", "diagnostics.json", "report.html"

_JSON_FIELDS = ("spec", "about", "versions")
_INPUT = "input_"


class FileInUse(InputError):
    """A file could not be replaced, and its folder is as it was."""


def save(result: Result, folder: Path, report: str | None) -> Path:
    """Returns where the result went. Other files in the folder are left alone."""
    try:
        _write(result, folder, report)
    except FileInUse as error:
        whole = folder.resolve()
        folder = next(path for n in count(2) if not (path := whole.with_name(f"{whole.name}-{n}")).exists())
        _write(result, folder, report)
        text = f"{error.faults[0].source} is in use, so the earlier result is kept whole. The new one is in {folder}."
        warnings.warn(text, FitWarning, stacklevel=3)
    return folder


def _write(result: Result, folder: Path, report: str | None) -> None:
    is_outdated = report is None and (folder / POSTERIOR).exists()
    with staged(folder, removed=[REPORT] * is_outdated) as stage:
        _as_tree(result).to_netcdf(stage / POSTERIOR, engine="h5netcdf")
        write_csv(result.estimates, stage / ESTIMATES)
        (stage / DIAGNOSTICS).write_text(json.dumps(result.diagnostics.to_dict(), indent=2) + "\n")
        if report is not None:
            (stage / REPORT).write_text(report, encoding="utf-8")


@contextmanager
def staged(folder: Path, removed: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files replace their namesakes in `folder` if the block succeeds: all of them, or none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".incomplete-", dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise IsADirectoryError(0, f"{file.name} is a folder")
                with file.open("r+b") as handle:
                    os.fsync(handle.fileno())
            with _uninterrupted():
                _swap_in(Path(scratch), folder, [*(file.name for file in files), *removed])
    except OSError as error:
        message = f"cannot be written ({error.strerror or error}). Choose another folder."
        raise InputError(Fault(message, str(folder))) from error


def _swap_in(stage: Path, folder: Path, names: Sequence[str]) -> None:
    """A name that the stage lacks is removed. Windows refuses both for a file that another program has open."""
    earlier, done = Path(tempfile.mkdtemp(dir=stage)), []
    try:
        for name in names:
            new, old = stage / name, folder / name
            if old.exists():
                _keep_copy(old, earlier / name)
                new.replace(old) if new.exists() else old.unlink()
            elif new.exists():
                new.rename(old)
            done.append(name)
    except OSError as error:
        for name in done:
            kept = earlier / name
            kept.replace(folder / name) if kept.exists() else (folder / name).unlink(missing_ok=True)
        if not isinstance(error, PermissionError):
            raise
        message = "cannot be replaced. If it is open in another program, such as Excel, close it."
        raise FileInUse(Fault(message, str(old))) from error


def _keep_copy(file: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(file)
    except OSError:
        shutil.copy2(file, copy)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and termination, so that a folder is not left half old and half new."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        kind: signal.signal(kind, lambda kind, _: received.append(kind)) for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for pending in received:
            signal.raise_signal(pending)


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
