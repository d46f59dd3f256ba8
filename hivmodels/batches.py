"""Many fits: each saved as it finishes, so that an interrupted batch resumes with nothing lost."""

import hashlib
import json
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hivmodels._version import __version__
from hivmodels.errors import InputError
from hivmodels.fit import Fit, fit_quietly
from hivmodels.inference import storage
from hivmodels.inference.estimates import COLUMNS
from hivmodels.inference.workers import run_tasks
from hivmodels.models import load
from hivmodels.models.base import Model
from hivmodels.spec import from_spec, toml_value

# A function is called in turn, so that one unreadable file fails its own fit and no other.
Task: TypeAlias = Model | Callable[[], Model]

SUMMARY, _TASK = "batch.csv", "task.json"
_DIAGNOSTICS = ["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"]


@dataclass(frozen=True, repr=False)
class Batch:
    """`summary` has a row for each fit, whose `status` is passed, failed diagnostics or error."""

    folder: Path
    summary: pd.DataFrame
    estimates: pd.DataFrame

    def __getitem__(self, name: str) -> Fit:
        return load(self.folder / self.summary.set_index("fit").folder[name])

    def __repr__(self) -> str:
        return self.summary[["fit", "status", *_DIAGNOSTICS]].round(3).to_string(index=False)


def batch(
    models: Mapping[str, Task],
    out: str | PathLike[str],
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = False,
) -> Batch:
    """Fits each model into a folder of its own, and joins their estimates. Fits already there are kept.

    A fit's seed is its sampler's, or else comes from `seed` and its name: never from the order of running.
    """
    if not isinstance(models, Mapping) or not models or not all(isinstance(name, str) for name in models):
        raise InputError('Give one or more models by name, as in batch({"north": model}, "out").')
    out, errors, tasks, stamps = Path(out), {}, {}, {}
    with storage.staged(out):
        pass
    for name, task in models.items():
        try:
            model = task if isinstance(task, Model) else task()
        except InputError as error:
            errors[name] = str(error)
            continue
        own_seed = int(_digest(seed, name)[:7], 16) if model.sampler.seed is None else model.sampler.seed
        inputs = {key: table.to_csv() for key, table in model.inputs.items()}
        stamps[name] = _digest(__version__, model.to_spec(), inputs, own_seed)
        if not _is_done(out / _folder_name(name), stamps[name], report):
            tasks[name] = partial(_fit_to_files, model, own_seed, report)
    print(f"{len(tasks)} fits to run; {len(stamps) - len(tasks)} already done.", file=sys.stderr)
    for count, (name, files) in enumerate(run_tasks(tasks, workers, scheduler), 1):
        if isinstance(files, Exception):
            errors[name] = f"{type(files).__name__}: {files}"
        else:
            _write(out / _folder_name(name), files | {_TASK: json.dumps({"fit": name, "stamp": stamps[name]}).encode()})
        print(f"[{count}/{len(tasks)}] {name}: {errors.get(name, 'saved')}", file=sys.stderr)
    return _combine(out, list(models), errors)


def tasks_from_specs(
    specs: Iterable[Path], data_dir: Path | None, overrides: list[str], grid: list[str], each_site: bool
) -> dict[str, Task]:
    """Every spec at every combination of the `grid`, whose items have the form KEY=[VALUE, ...]."""
    axes = []
    for item in grid:
        key, _, text = item.partition("=")
        if not isinstance(values := toml_value(text), list) or not values:
            raise InputError(f"--grid takes KEY=[VALUE, ...], as in 'assay.frr=[0, 0.005]'; got {item!r}.")
        axes.append([{key.strip(): value} for value in values])
    specs, tasks = list(specs), dict[str, Task]()
    distinct_stems = len({spec.stem for spec in specs}) == len(specs)
    for spec, *choices in product(specs, *axes):
        settings = {key: value for choice in choices for key, value in choice.items()}
        name = " ".join([spec.stem if distinct_stems else str(spec), *(f"{k}={v}" for k, v in settings.items())])
        tasks[name] = make = partial(from_spec, spec, data_dir, [*overrides, *settings.items()])
        if each_site:
            try:
                model = make()
            except InputError:
                # The task stays as it is, so the batch records the fault.
                continue
            del tasks[name]
            tasks |= {f"{name} {site}": partial(model.for_site, site) for site in model.hierarchy.sites}
    return tasks


def _fit_to_files(model: Model, seed: int, report: bool) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        saved = fit_quietly(model, seed=seed).save(folder, report)
        return {file.name: file.read_bytes() for file in saved.iterdir()}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _folder_name(name: str) -> str:
    """Safe on every file system; a name that had to change keeps a mark of what it was."""
    safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:80]
    return safe if safe == name != "" else f"{safe}-{_digest(name)[:6]}"


def _is_done(folder: Path, stamp: str, report: bool) -> bool:
    try:
        if json.loads((folder / _TASK).read_text())["stamp"] != stamp:
            return False
        storage.read(folder)
    except (OSError, ValueError, KeyError):
        return False
    return not report or (folder / storage.REPORT).exists()


def _write(folder: Path, files: dict[str, bytes]) -> None:
    with storage.staged(folder) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    if storage.REPORT not in files:
        (folder / storage.REPORT).unlink(missing_ok=True)


def _combine(out: Path, names: list[str], errors: dict[str, str]) -> Batch:
    rows: list[dict[str, Any]] = []
    tables = []
    for name in names:
        if name in errors:
            rows.append({"fit": name, "status": "error", "message": errors[name]})
            continue
        fit = load(out / _folder_name(name))
        status = "passed" if fit.diagnostics.passed else "failed diagnostics"
        facts = {"folder": _folder_name(name), "seed": fit.seed, "message": " ".join(fit.diagnostics.warnings)}
        rows.append({"fit": name, "status": status, **facts, **fit.diagnostics.to_dict()})
        tables.append(fit.estimates.assign(fit=name))
    summary = pd.DataFrame(rows, columns=["fit", "status", "folder", "seed", *_DIAGNOSTICS, "message"])
    summary = summary.astype({"seed": "Int64", "divergences": "Int64"})
    estimates = (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()).reindex(columns=["fit", *COLUMNS])
    with storage.staged(out) as stage:
        storage.write_csv(summary, stage / SUMMARY)
        storage.write_csv(estimates, stage / storage.ESTIMATES)
    return Batch(out, summary, estimates)
