"""A source's cells as written, whatever its format. A file's first bytes say which that is, not its name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from hivmodels.data import limits
from hivmodels.data.cells.spelling import tidy
from hivmodels.data.files import text
from hivmodels.data.files.header import Cells, Wanted, find_table
from hivmodels.data.files.periods import periods_named
from hivmodels.data.files.source import Source
from hivmodels.data.files.workbooks import read_workbook
from hivmodels.errors import Fault, InputError

_SIGNATURES = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "other": rb"%PDF|\x89PNG|\x89HDF|\xff\xd8\xff|SQLite format|RD[AX]\d\n",
    "markup": rb"(?i)\s*<(?:!doctype|html|\?xml)|\s*\[?\s*\{\s*\"",
}
_NAMES = {
    "xlsx": "an Excel workbook",
    "xls": "an Excel workbook with no password",
    "parquet": "a Parquet file",
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
    "text": "a text table",
}


def read_cells(file: Source, wanted: Wanted) -> Cells:
    if file.path is None:
        assert file.frame is not None
        _refuse_unused(file, "frame", file.label)
        named_index = any(level and level not in file.frame.columns for level in file.frame.index.names)
        frame = file.frame.reset_index(allow_duplicates=True) if named_index else file.frame
        return _from_frame(frame, list(frame.columns), wanted, file.label)
    path = file.path
    with opened(path, limits.FILE_BYTES, "Save only the columns and rows that are needed.") as start:
        kind = kind_of(start)
        if kind == "compressed":
            raise InputError(Fault("is compressed. Unpack it; from R, save it with write.csv.", str(path)))
        if kind in ("other", "markup"):
            raise InputError(
                Fault("is not a CSV, Excel, Stata, SPSS, SAS or Parquet table. Save it as one.", str(path))
            )
        _refuse_unused(file, kind, str(path))
        if kind == "text":
            return _read_delimited(path, file, wanted)
        with damage_explained(path, _NAMES[kind]):
            if kind in ("xlsx", "xls"):
                return read_workbook(path, file, wanted, zipped=kind == "xlsx")
            return _read_parquet(path, wanted) if kind == "parquet" else _read_labelled(path, kind, file, wanted)


def kind_of(start: bytes) -> str:
    return next((kind for kind, pattern in _SIGNATURES.items() if re.match(pattern, start)), "text")


def read_headers(file: Source) -> list[str]:
    return read_cells(file, Wanted([], set())).headers


def read_text(path: Path) -> str:
    """A spec's text, with plain line ends."""
    with opened(path, limits.SPEC_BYTES, "Is it the spec?"):
        return path.read_text(text.find_encoding(path, None, "Save it as UTF-8."))


@contextmanager
def opened(path: Path, limit: int, remedy: str) -> Iterator[bytes]:
    """Gives the file's first bytes, and explains any failure to read it."""
    try:
        if not path.is_file():
            raise OSError(0, "it is not a file" if path.exists() else "there is no such file")
        limits.check(path.stat().st_size, limit, "bytes", remedy, str(path))
        with path.open("rb") as file:
            start = file.read(64)
        yield start
    except OSError as error:
        escaped = " In a spec, write / for each backslash." if re.search(r"[\\\x00-\x1f]", str(path)) else ""
        raise InputError(Fault(f"cannot be read ({error.strerror}). Check the path.{escaped}", str(path))) from None


@contextmanager
def damage_explained(path: Path, kind: str, remedy: str = "Copy it again, or save it as CSV.") -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    # Each library fails on a damaged file in its own many ways.
    except Exception as error:
        if re.search("codec|encoding|character set|byte sequence", str(error), re.IGNORECASE):
            remedy = 'Name its code page, as in encoding = "cp1252".'
        raise InputError(Fault(f"cannot be read as {kind} ({error!s:.200}). {remedy}", str(path))) from error


def _refuse_unused(file: Source, kind: str, source: str) -> None:
    applies = {"sheet": ("xlsx", "xls"), "header_row": ("xlsx", "xls", "text"), "catalog": ("sas7bdat", "xport")}
    for setting, kinds in applies.items():
        if getattr(file, setting) is not None and kind not in kinds:
            raise InputError(Fault(f"`{setting}` does not apply to {_NAMES.get(kind, 'a DataFrame')}.", source))


def _read_delimited(path: Path, file: Source, wanted: Wanted) -> Cells:
    remedy = 'Save it as UTF-8, or name its code page, as in encoding = "cp1251".'
    encoding = text.find_encoding(path, file.encoding, remedy)
    delimiter = text.find_delimiter(path, encoding, wanted.header_score)
    with path.open(encoding=encoding, newline="") as lines:
        cells = find_table(text.split_rows(lines, delimiter, str(path)), file, wanted, str(path), delimited=True)
    cells.usual_decimal = "." if delimiter == "," else None
    if encoding == text.WESTERN and file.encoding is None:
        word = text.first_accented_word(path, encoding)
        cells.notes.append(f"read as Western European Windows text. If {word!r:.40} is misspelt, set `encoding`.")
    return cells


def _read_parquet(path: Path, wanted: Wanted) -> Cells:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        headers = file.schema_arrow.names
        used = [headers[position] for position in wanted.positions(headers)]
        limits.check_table(file.metadata.num_rows, len(used), str(path))
    # As dictionaries, a long text repeated in every row is held once.
    columns = parquet.read_table(path, columns=used or headers[:1], read_dictionary=used)
    return _from_frame(columns.to_pandas(ignore_metadata=True), headers, wanted, str(path))


def _read_labelled(path: Path, kind: str, file: Source, wanted: Wanted) -> Cells:
    import pyreadstat

    if kind == "xport" and path.stat().st_size % 80:
        raise ValueError("it stops within one of its 80-byte records")
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"encoding": file.encoding} if file.encoding else {}
    # Such codes are kept, so that `recode`, `where` and `exclude` can name them.
    options |= {"user_missing": True} if kind == "sav" else {}
    described = read(str(path), metadataonly=True, **options)[1]
    headers = list(described.column_names)
    if not wanted.headers:
        return Cells([tidy(header) for header in headers], {}, pd.RangeIndex(0))
    used = [headers[position] for position in wanted.positions(headers)] or headers[:1]
    limits.check_table(described.number_rows or 0, len(used), str(path))
    # A transport file does not say how many rows it has.
    most_rows = min(limits.ROWS, limits.CELLS_READ // len(used))
    frame, about = read(str(path), usecols=used, row_limit=0 if described.number_rows else most_rows + 1, **options)
    narrow = {name: "float32" for name, stored in about.readstat_variable_types.items() if stored == "float"}
    frame = frame.astype({name: kind for name, kind in narrow.items() if frame[name].dtype.kind == "f"})
    periods = {name: periods_named(frame[name], shown_as) for name, shown_as in about.original_variable_types.items()}
    cells = _from_frame(frame.assign(**periods), headers, wanted, str(path))
    cells.missing_codes = {
        headers.index(name): [(codes["lo"], codes["hi"]) for codes in ranges]
        for name, ranges in about.missing_ranges.items()
        if name in used
    }
    labels = _sas_labels(path, file, about) if kind in ("sas7bdat", "xport") else about.variable_value_labels
    cells.value_labels = {headers.index(name): dict(codes) for name, codes in labels.items() if name in used}
    return cells


def _sas_labels(path: Path, file: Source, about: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels apart from the data, in a catalog of formats."""
    import pyreadstat

    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalog = file.catalog or next((candidate for candidate in beside if candidate.is_file()), None)
    if catalog is None:
        return {}
    with opened(catalog, limits.FILE_BYTES, "Is it the catalog?"), damage_explained(catalog, _NAMES["sas7bdat"]):
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=file.encoding)[1].value_labels

    def bare(name: str | None) -> str:
        return re.sub(r"[\d.]*$", "", name or "").upper()

    by_name = {bare(name): labels for name, labels in formats.items()}
    shown_as = about.original_variable_types
    return {column: by_name[bare(name)] for column, name in shown_as.items() if bare(name) in by_name}


def _from_frame(frame: pd.DataFrame, headers: list[Any], wanted: Wanted, source: str) -> Cells:
    """`frame` has every column in `headers`, or only the wanted ones."""
    positions = wanted.positions(headers)
    limits.check_table(len(frame), len(positions), source)
    rows = pd.RangeIndex(1, len(frame) + 1)
    whole = len(frame.columns) == len(headers)
    columns = {i: (frame.iloc[:, i] if whole else frame[headers[i]]).set_axis(rows) for i in positions}
    return Cells([tidy(header) for header in headers], columns, rows)
