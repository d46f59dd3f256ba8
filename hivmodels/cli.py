"""The command line. Heavy imports wait inside the commands, so that help is instant."""

import io
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hivmodels import _memory
from hivmodels._version import __version__
from hivmodels.errors import Fault, FitWarning, InputError, is_full_disk
from hivmodels.models import MODELS, load, model_class

if TYPE_CHECKING:
    import pandas as pd

    from hivmodels.models.base import Model

BAD_INPUT, DIAGNOSTICS_FAILED, INTERRUPTED = 2, 3, 130
# Within the output folder, while a fit can be resumed.
_UNFINISHED = ".unfinished"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Spec = Annotated[Path, typer.Argument(help="The analysis, as a TOML file.", metavar="SPEC")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")]
DataDir = Annotated[Path | None, typer.Option(help="Where the data are, if not beside the spec.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Overrides a key, as in sampler.draws=2000."),
]
ModelName = Annotated[str, typer.Argument(metavar="MODEL", help=f"One of: {', '.join(MODELS)}.")]
Seed = Annotated[int | None, typer.Option(help="Makes the run repeatable.")]
Workers = Annotated[int | None, typer.Option(help="Local processes; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


@contextmanager
def _plain_errors() -> Iterator[None]:
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    try:
        yield
    except typer.Exit:
        raise
    except BaseException as error:
        if not (lines := _in_plain_words(error)):
            raise
        print(*lines, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        raise typer.Exit(INTERRUPTED if isinstance(error, KeyboardInterrupt) else BAD_INPUT) from None


def _in_plain_words(error: BaseException) -> list[str]:
    """Nothing for a fault of ours, whose traceback is needed."""
    if isinstance(error, InputError):
        return [f"Error: {fault}" for fault in error.faults]
    if isinstance(error, KeyboardInterrupt):
        return ["\nInterrupted."]
    if isinstance(error, OSError) and is_full_disk(error):
        return [f"Error: {error.filename or 'A file'} cannot be written ({error.strerror}). Make room on its disk."]
    return [f"Error: {_memory.advice()}"] if _memory.is_the_cause(error) else []


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Adds a command whose expected failures are printed as plain words, with no traceback."""
    return app.command()(_plain_errors()(function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hivmodels {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian estimates of HIV incidence from survey data.

    Exit status: 0, done; 2, bad input, or no room on disk or in memory; 3, saved, but the diagnostics failed.
    """
    # A Windows console cannot print every character of a title or a site's name.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


@_command
def fit(
    spec: Spec,
    out: Annotated[Path, typer.Option(help="The output folder.")] = Path("out"),
    data_dir: DataDir = None,
    overrides: Overrides = None,
    seed: Seed = None,
    report: Annotated[bool, typer.Option(help="Write report.html and summary.xlsx.")] = True,
) -> None:
    """Fit a spec and save the estimates, diagnostics, draws and report.

    If a long fit is interrupted, run the same command again to resume it.
    """
    from hivmodels.spec import from_spec

    _run(from_spec(spec, data_dir, overrides or ()), seed, out, report)


@_command
def validate(spec: Spec, data_dir: DataDir = None, overrides: Overrides = None) -> None:
    """Read and check a spec and its data, without sampling."""
    from hivmodels.spec import from_spec

    print(from_spec(spec, data_dir, overrides or ()))
    print("\nThe spec and its data are valid.")


@_command
def demo(
    model: ModelName = "recency",
    out: Annotated[Path | None, typer.Option(help="The output folder; by default, a new temporary one.")] = None,
    seed: Seed = 1,
) -> None:
    """Fit simulated data and print the headline estimate beside the truth."""
    from hivmodels.spec import from_spec

    with tempfile.TemporaryDirectory() as folder:
        example = model_class(model).example()
        _write_new(example.files(), Path(folder))
        print("These data are SIMULATED, so the truth is known. They describe no real population.")
        out = out or Path(tempfile.mkdtemp(prefix="hivmodels-demo-"))
        _run(from_spec(Path(folder) / "spec.toml"), seed, out, True, example.truth)


@_command
def init(model: ModelName, out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path()) -> None:
    """Write a spec with simulated data, to start an analysis from."""
    _write_new(model_class(model).example().files(), out)
    print(f"Wrote a spec and simulated data. Next: hivmodels fit {out / 'spec.toml'}")


@_command
def simulate(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path(),
    model: Annotated[str | None, typer.Option(help="The model of the spec; by default, one to suit the years.")] = None,
    pattern: Annotated[str, typer.Option(help="Incidence by age: constant, young or old.")] = "young",
    peak: Annotated[float, typer.Option(help="The highest incidence at any age, per person-year.")] = 0.02,
    change: Annotated[float, typer.Option(help="Multiplies incidence from --change-year on.")] = 1.0,
    change_year: Annotated[float | None, typer.Option(help="By default, the time of the first survey.")] = None,
    art: Annotated[bool, typer.Option(help="Scale up treatment from the first survey on.")] = False,
    year: Annotated[list[float] | None, typer.Option(help="A survey's year; repeat it. Default: 2000, 2004.")] = None,
    people: Annotated[int, typer.Option(help="People in each survey at each site.")] = 20_000,
    sites: Annotated[int, typer.Option(help="Sites, which differ in incidence.")] = 1,
    clusters: Annotated[int, typer.Option(help="Clusters in each survey.")] = 0,
    positive_response: Annotated[float, typer.Option(help="The share of people with HIV who take part.")] = 1.0,
    counts: Annotated[int | None, typer.Option(metavar="WIDTH", help="Write counts in bands of age.")] = None,
    mdri_days: Annotated[float, typer.Option(help="The assay's mean duration of recent infection.")] = 200.0,
    frr: Annotated[float, typer.Option(help="The assay's false-recent rate.")] = 0.002,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other samples.")] = 1,
) -> None:
    """Write samples of a simulated epidemic, with their truth and a spec that fits them."""
    from hivmodels.simulate.study import Study

    epidemic: dict[str, Any] = {"pattern": pattern, "peak": peak, "change": change, "change_year": change_year}
    design: dict[str, Any] = {"people": people, "sites": sites, "clusters": clusters, "counts": counts, "model": model}
    design |= {"years": year} if year else {}
    study = Study(**epidemic, **design, art=art, positive_response=positive_response, mdri_days=mdri_days, frr=frr)
    files = study.run(seed).files()
    _write_new(files, out)
    print(f"Wrote SIMULATED data: {', '.join(files)}.\nNext: hivmodels fit {out / 'spec.toml'}")


@_command
def report(
    folder: Folder,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of options.report, as in threshold=0.005."),
    ] = None,
) -> None:
    """Write report.html and summary.xlsx for a saved fit, with another target, group or threshold if you like."""
    from hivmodels.results.storage import REPORT, SUMMARY, save_report
    from hivmodels.spec import report_settings

    result = load(folder).with_report(**report_settings(overrides or ()))
    save_report(result._report_files, folder)
    _print_warnings(result._briefing.advice)
    print(f"Wrote {folder / REPORT} and {folder / SUMMARY}")


@_command
def change(
    folder: Folder,
    first_year: Annotated[int, typer.Argument(metavar="FIRST_YEAR")],
    last_year: Annotated[int, typer.Argument(metavar="LAST_YEAR")],
    fall: Annotated[float, typer.Option(help="Gives the probability of a fall of more than this: 0.25 is 25%.")] = 0.0,
    indicator: Annotated[str, typer.Option(help="What has changed.")] = "incidence",
) -> None:
    """Write change.csv for a saved fit of Joint: the ratio of a later year's estimates to an earlier year's."""
    from hivmodels.results.summary import change_text

    if not hasattr(result := load(folder), "change"):
        raise InputError(f"A change between years needs a fit of joint, and this is of {result.spec['model']}.")
    table = result.change(first_year, last_year, fall, indicator)
    _save_table(table, folder / "change.csv", change_text(result, table, fall))


@_command
def sensitivity(
    folder: Folder,
    name: Annotated[str, typer.Argument(metavar="NAME", help="What to vary, such as frr. It depends on the model.")],
    value: Annotated[list[str] | None, typer.Option(help="A value to try; repeat it. By default, a range.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write sensitivity_NAME.csv for a saved fit: its estimates under other values of one assumption."""
    from hivmodels.results.summary import sensitivity_table, sensitivity_text
    from hivmodels.spec import toml_value

    result, values = load(folder), [toml_value(text) for text in value or ()]
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        table = sensitivity_table(result, name, values, workers=workers, scheduler=scheduler)
    _save_table(table, folder / f"sensitivity_{name}.csv", sensitivity_text(result, table))
    _print_warnings(warning.message for warning in caught)


@_command
def export(
    folder: Folder,
    method: Annotated[str | None, typer.Option(help="The method of incidence, if the fit has several.")] = None,
) -> None:
    """Write naomi_indicators.csv for a saved fit: its estimates in the columns of Naomi's table."""
    load(folder).to_naomi(folder / "naomi_indicators.csv", method)
    print(f"Wrote {folder / 'naomi_indicators.csv'}")


@_command
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Output folders of fits to the same data.")],
    method: Annotated[str, typer.Option(help="What to leave out: loo (each row), site, areas or future.")] = "loo",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank saved fits by how well they predict data left out."""
    from hivmodels.results import comparison

    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        fits = {str(folder): load(folder) for folder in folders}
        table = comparison.compare(fits, method, workers=workers, scheduler=scheduler)
    print(table.round(2).to_string())
    _print_warnings(warning.message for warning in caught)


@_command
def contrast(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    other: Annotated[Path | None, typer.Argument(metavar="[OTHER]", help="That of b, if it is another fit.")] = None,
    a: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Selects a, as in sex=female.")] = None,
    b: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Selects b, as in sex=male.")] = None,
    both: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Selects in both.")] = None,
    indicator: Annotated[str | None, typer.Option(help="By default, the model's main one.")] = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file to write the table to.")] = None,
) -> None:
    """Print the ratio a / b and the difference a - b of two estimates, from one saved fit or two."""
    from hivmodels.report.contrasts import contrast_text
    from hivmodels.results import contrast as contrasts
    from hivmodels.results.staging import staged
    from hivmodels.results.storage import write_csv

    if other is None and set(a or ()) == set(b or ()):
        raise InputError("Say what to compare: give two folders, or keys such as --a sex=female --b sex=male.")
    first = load(folder)
    indicator = indicator or first.about["headline"]
    sides = [(first, a), (first if other is None else load(other), b)]
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        found = [fit.draws(indicator, **_row_keys(both) | _row_keys(keys)) for fit, keys in sides]
        table = contrasts.contrast(found[0], found[1])
    print(contrast_text(table, first.interval))
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)
    if out:
        with staged(out.parent) as stage:
            write_csv(table, stage / out.name)
        print(f"Wrote {out}")


def _row_keys(pairs: list[str] | None) -> dict[str, Any]:
    """The keys of `Fit.draws`. Only years and ages are numbers, so a site may be called 12."""
    keys: dict[str, Any] = {}
    for key, equals, value in (pair.partition("=") for pair in pairs or ()):
        if not equals or key == "indicator":
            raise InputError(f"{key!r}: write KEY=VALUE, as in sex=female. The indicator has its own --indicator.")
        try:
            keys[key] = float(value) if key.startswith(("year", "age")) else value
        except ValueError:
            raise InputError(f"{key} must be a number; got {value!r}.") from None
    return keys


@_command
def batch(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="The analyses.")],
    out: Annotated[Path, typer.Option(help="The batch's folder. Run again with it to resume.")] = Path("batch"),
    data_dir: DataDir = None,
    overrides: Overrides = None,
    grid: Annotated[
        list[str] | None, typer.Option(metavar="KEY=[VALUE, ...]", help="Fits each value; grids multiply.")
    ] = None,
    each_site: Annotated[bool, typer.Option("--each-site", help="Fits each site, or country, alone.")] = False,
    seed: Annotated[int, typer.Option(help="With each fit's name, gives its seed.")] = 0,
    folds: Annotated[str | None, typer.Option(help="Also cross-validates each fit: by site or future.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Annotated[bool, typer.Option(help="Write each fit's report.html.")] = False,
) -> None:
    """Run many fits, and join their estimates in one table."""
    from hivmodels import batches

    tasks = batches.tasks_from_specs(specs, data_dir, overrides or [], grid or [], each_site)
    result = batches.batch(tasks, out, seed=seed, folds=folds, workers=workers, scheduler=scheduler, report=report)
    print(f"{result}\nSaved in {out}; {batches.SUMMARY} holds each fit's warnings.")
    rows = [*result.summary.itertuples(), *result.folds.itertuples()]
    if faults := [Fault(row.message, row.fit) for row in rows if row.status == "error"]:
        raise InputError(faults)
    if any(row.status != "passed" for row in rows):
        raise typer.Exit(DIAGNOSTICS_FAILED)


def _run(model: "Model", seed: int | None, out: Path, report: bool, truth: "pd.DataFrame | None" = None) -> None:
    from hivmodels.inference.samplers.checkpoint import kept_in
    from hivmodels.results.staging import staged
    from hivmodels.results.storage import REPORT, save_report
    from hivmodels.results.summary import summary_text

    # Find out now, not after sampling, that the folder cannot be written.
    with staged(out):
        pass
    for note in model.log.notes if truth is None else ():
        print(note, file=sys.stderr)
    with kept_in(out / _UNFINISHED):
        # They are printed below, as plain text.
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            result = model.fit(seed)
        with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
            saved = result.save(out, report=False)
    if report:
        save_report(result._report_files, saved)
    about_saving = [str(warning.message) for warning in caught if warning.category is FitWarning]
    print(f"\n{summary_text(result, truth)}\n\n{result.diagnostics}", flush=True)
    failed = [checks.verdict] if report and not (checks := result.check()).passed else []
    doubts = areas.advice if report and (areas := result._briefing.areas) else []
    _print_warnings([*result.diagnostics.warnings, *failed, *doubts, *about_saving])
    print(f"Saved in {saved}" + f". Open {saved / REPORT} in a browser." * report)
    if not result.diagnostics.passed:
        raise typer.Exit(DIAGNOSTICS_FAILED)


def _print_warnings(texts: Iterable[object]) -> None:
    for text in texts:
        print(f"Warning: {text}", file=sys.stderr, flush=True)


def _save_table(table: "pd.DataFrame", path: Path, summary: str) -> None:
    from hivmodels.results.staging import staged
    from hivmodels.results.storage import write_csv

    with staged(path.parent) as stage:
        write_csv(table, stage / path.name)
    print(f"{summary}\n\nWrote {path}, which has every group.")


def _write_new(files: dict[str, str], folder: Path) -> None:
    from hivmodels.results.staging import staged

    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(Fault("already exists. Choose another folder with --out.", str(path)) for path in taken)
    with staged(folder) as stage:
        for name, text in files.items():
            (stage / name).write_text(text, encoding="utf-8")
