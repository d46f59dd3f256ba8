"""Text files: their encoding, their delimiter and their rows."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from hivmodels.data import limits
from hivmodels.errors import Fault, InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
WESTERN = "cp1252"
_DELIMITERS = ",;\t|"
_LINES_SAMPLED = 60
_BYTES_SAMPLED = 4096


def find_encoding(path: Path, stated: str | None, remedy: str) -> str:
    """An encoding that reads the whole file: its mark's, the stated one, UTF-8, or Western European Windows'."""
    with path.open("rb") as file:
        declared = _declared(file.read(_BYTES_SAMPLED), stated)
    encoding = declared or "utf-8"
    row = _first_undecodable_row(path, encoding)
    if row is None:
        return encoding
    if not declared and all(map(is_western, _blocks(path))):
        return WESTERN
    raise InputError(Fault(f"is not {encoding.removesuffix('-sig').upper()} text. {remedy}", str(path), row))


def decoded(content: bytes, stated: str | None, source: str) -> str:
    """Text that is not a table, and so may have lines of any length or number. Encodings are tried as for a table."""
    declared = _declared(content[:_BYTES_SAMPLED], stated)
    try:
        return content.decode(declared or "utf-8")
    except UnicodeError:
        if not declared and is_western(content):
            return content.decode(WESTERN)
    name = (declared or "utf-8").removesuffix("-sig").upper()
    raise InputError(Fault(f"is not {name} text. Save it as UTF-8.", source))


def _declared(start: bytes, stated: str | None) -> str | None:
    declared = next((name for mark, name in _MARKS if start.startswith(mark)), None) or stated
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if not declared and zeros.count(0) > 0.8 * len(zeros):
            declared = name
    return declared


def first_accented_word(path: Path, encoding: str) -> str:
    with path.open(encoding=encoding) as lines:
        line = next((line for line in lines if not line.isascii()), "")
    return next((word for word in re.split(r'[\s,;|"]', line) if not word.isascii()), "")


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(limits.LINE_BYTES), b"")


def _first_undecodable_row(path: Path, encoding: str) -> int | None:
    decoder, row = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for block in _blocks(path):
            if len(block) == limits.LINE_BYTES and b"\n" not in block and b"\r" not in block:
                message = f"has a line longer than the limit of {limits.LINE_BYTES:,} bytes, so it is not a table."
                raise InputError(Fault(message, str(path), row))
            row += decoder.decode(block).count("\n")
            limits.check_table(row - 1, 1, str(path))
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return row + error.object.count(b"\n", 0, error.start)
    except UnicodeError:
        return row
    return None


def is_western(content: bytes) -> bool:
    """Accents stand among plain letters. Other scripts give runs of high bytes, and damaged UTF-8 keeps its pairs."""
    foreign = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\x00\x81\x8d\x8f\x90\x9d]")
    return not foreign.search(content)


def find_delimiter(path: Path, encoding: str, header_score: Callable[[list[str]], int]) -> str:
    """The one that gives the likeliest header, and then the most rows as long as it."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice(file, _LINES_SAMPLED))
    if lines and (told := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])) and told[1] in _DELIMITERS:
        return told[1]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        header = max(rows, key=header_score, default=[])
        return header_score(header), sum(len(row) == len(header) for row in rows)

    return max(_DELIMITERS, key=merit)


def split_rows(lines: Iterable[str], delimiter: str, source: str) -> Iterator[list[str]]:
    row = 0
    try:
        # Unless it is strict, a quotation mark that is never closed swallows the rows after it.
        for row, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 1):  # noqa: B007
            yield cells
    except csv.Error as error:
        message = f"cannot be split into cells ({error}). Look for a stray quotation mark."
        raise InputError(Fault(message, source, row + 1)) from None
