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
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hivmodels._version import __version__
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.estimates import COLUMNS
from hivmodels.inference.workers import run_tasks
from hivmodels.models import load
from hivmodels.models.base import Model
from hivmodels.results import storage
from hivmodels.results.fit import Fit, fit_quietly
from hivmodels.results.staging import staged
from hivmodels.spec import from_spec, toml_value

# A function is called in turn, so that one unreadable file fails its own fit and no other.
Task: TypeAlias = Model | Callable[[], Model]

SUMMARY, _FOLDS, _TASK, _SCORE = "batch.csv", "folds.csv", "task.json", "score.json"
_DIAGNOSTICS = ["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"]
_STATUS = {True: "passed", False: "failed diagnostics"}


@dataclass(frozen=True, repr=False)
class Batch:
    """What `batch` returns. `result["north"]` opens one of its fits.

    Attributes
    ----------
    folder
        Where the fits are saved.
    summary
        A row for each fit, whose `status` is passed, failed diagnostics or error.
    estimates
        Those of every fit, in one table.
    folds
        A row for each fold of cross-validation.
    """

    folder: Path
    summary: pd.DataFrame
    estimates: pd.DataFrame
    folds: pd.DataFrame

    def __getitem__(self, name: str) -> Fit:
        saved = self.summary.fit[self.summary.status != "error"]
        if name not in set(saved):
            raise InputError(unknown("saved fit", name, saved))
        return load(self.folder / _Job(name).folder)

    def __repr__(self) -> str:
        tables = self.summary[["fit", "status", *_DIAGNOSTICS]], self.folds.drop(columns="message")
        return "\n\n".join(table.round(3).to_string(index=False) for table in tables if len(table))


class _Job(NamedTuple):
    """A fit, or one fold of its cross-validation."""

    fit: str
    left_out: str | None = None

    @property
    def folder(self) -> Path:
        own = Path(_folder_name(self.fit))
        return own if self.left_out is None else own / "folds" / _folder_name(self.left_out)

    def __str__(self) -> str:
        return self.fit if self.left_out is None else f"{self.fit} without {self.left_out}"


def batch(
    models: Mapping[str, Task],
    out: str | PathLike[str],
    *,
    seed: int = 0,
    folds: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = False,
) -> Batch:
    """Fits each model into a folder of its own, and joins their estimates. Fits already there are kept.

    Parameters
    ----------
    models
        By name. Each is a model, or a function with no arguments that makes one.
    out
        The folder that holds them all.
    seed
        A fit's seed is its sampler's, or else comes from this (by default 0) and its name, never from the order of
        running.
    folds
        With "site", "areas" or "future", each model is also refitted and scored as `compare` does it. By default, it
        is not.
    workers
        The number of local processes, each of which runs one fit on one core. By default, one for each core.
    scheduler
        The address of a Dask scheduler, to use its workers instead.
    report
        Whether to write each fit's HTML report. By default, not.

    Examples
    --------
    >>> result = hm.batch({site: model.for_site(site) for site in ("North", "South")}, "runs")
    >>> result.summary
    """
    if not isinstance(models, Mapping) or not models or not all(isinstance(name, str) for name in models):
        raise InputError('Give one or more models by name, as in batch({"north": model}, "out").')
    if folds not in (None, *cross_validation.FOLDS):
        raise InputError(Fault(unknown("kind", folds, cross_validation.FOLDS), "folds"))
    out, errors, tasks, stamps = Path(out), {}, {}, {}
    with staged(out):
        pass
    for name, task in models.items():
        try:
            planned = _plan(name, task if isinstance(task, Model) else task(), seed, folds, report)
        except Exception as error:
            errors[_Job(name)] = _message(error)
            continue
        for job, (stamp, work) in planned.items():
            stamps[job] = stamp
            if not _is_done(out, job, stamp, report):
                tasks[job] = work
    print(f"{len(tasks)} fits to run; {len(stamps) - len(tasks)} already done.", file=sys.stderr)
    for count, (job, files) in enumerate(run_tasks(tasks, workers, scheduler), 1):
        if isinstance(files, Exception):
            errors[job] = _message(files)
        else:
            _write(out / job.folder, files | {_TASK: json.dumps({"fit": str(job), "stamp": stamps[job]}).encode()})
        print(f"[{count}/{len(tasks)}] {job}: {errors.get(job, 'saved')}", file=sys.stderr)
    return _combine(out, list(models), [job for job in stamps if job.left_out is not None], errors)


def _plan(
    name: str, model: Model, seed: int, folds: str | None, report: bool
) -> dict[_Job, tuple[str, Callable[[], dict[str, bytes]]]]:
    """Each job's stamp, which changes with whatever would change its result, and the work that makes its files."""
    own_seed = int(_digest(seed, name)[:7], 16) if model.sampler.seed is None else model.sampler.seed
    stamp = _digest(
        __version__,
        storage.FORMAT_VERSION,
        model.to_spec(),
        {key: rows.to_csv() for key, rows in model.inputs.items()},
        own_seed,
    )
    jobs = {_Job(name): (stamp, partial(_fit_to_files, model, own_seed, report))}
    if folds:
        for label, rows in cross_validation.folds(cross_validation.observed_rows(model.build()), folds).items():
            # Scores that were saved row by row cannot be added to these, and so have another stamp.
            jobs[_Job(name, label)] = _digest(stamp, folds, "by site"), partial(_fold_to_files, model, own_seed, *rows)
    return dict(jobs)


def _message(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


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


def _fold_to_files(model: Model, seed: int, fitted: np.ndarray, scored: np.ndarray) -> dict[str, bytes]:
    """No estimates are kept: those that a model takes straight from the data would include the rows left out."""
    elpd, failed = cross_validation.score_fold(model, model.sampler.replace(seed=seed), fitted, scored)
    return {_SCORE: json.dumps({"status": _STATUS[not failed], "rows": int(scored.sum()), "elpd": elpd}).encode()}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _folder_name(name: str) -> str:
    """Safe on every file system; a name that had to change keeps a mark of what it was."""
    safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:80]
    return safe if safe == name != "" else f"{safe}-{_digest(name)[:6]}"


def _is_done(out: Path, job: _Job, stamp: str, report: bool) -> bool:
    folder = out / job.folder
    try:
        if json.loads((folder / _TASK).read_text())["stamp"] != stamp:
            return False
        if job.left_out is not None:
            return "elpd" in json.loads((folder / _SCORE).read_text())
        storage.read(folder)
    except (OSError, ValueError, KeyError):
        return False
    return not report or (folder / storage.REPORT).exists()


def _write(folder: Path, files: dict[str, bytes]) -> None:
    with staged(folder) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    for name in set(storage.REPORTS) - set(files):
        (folder / name).unlink(missing_ok=True)


def _combine(out: Path, names: list[str], folds: list[_Job], errors: dict[_Job, str]) -> Batch:
    failures = {job: {"status": "error", "message": message} for job, message in errors.items()}
    rows: list[dict[str, Any]] = []
    tables = []
    for job in map(_Job, names):
        if job in failures:
            rows.append({"fit": job.fit, **failures[job]})
            continue
        fit = load(out / job.folder)
        facts = {"folder": str(job.folder), "seed": fit.seed, "message": " ".join(fit.diagnostics.warnings)}
        rows.append({"fit": job.fit, "status": _STATUS[fit.diagnostics.passed], **facts, **fit.diagnostics.to_dict()})
        tables.append(fit.estimates.assign(fit=job.fit))
    summary = pd.DataFrame(rows, columns=["fit", "status", "folder", "seed", *_DIAGNOSTICS, "message"])
    summary = summary.astype({"seed": "Int64", "divergences": "Int64"})
    estimates = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    estimates = estimates.reindex(columns=["fit", *COLUMNS, *["term"] * ("term" in estimates)])
    rows = [job._asdict() | (failures.get(job) or json.loads((out / job.folder / _SCORE).read_text())) for job in folds]
    scores = pd.DataFrame(rows, columns=[*_Job._fields, "status", "rows", "elpd", "message"]).astype({"rows": "Int64"})
    with staged(out) as stage:
        storage.write_csv(summary, stage / SUMMARY)
        storage.write_csv(estimates, stage / storage.ESTIMATES)
        if folds:
            storage.write_csv(scores, stage / _FOLDS)
    if not folds:
        (out / _FOLDS).unlink(missing_ok=True)
    return Batch(out, summary, estimates, scores)
