"""The zip that a Spectrum file is. It is untrusted: each part is read into memory, up to a limit."""

import zipfile
import zlib
from pathlib import Path, PurePosixPath

from hivmodels.data import limits
from hivmodels.data.files.formats import opened
from hivmodels.errors import Fault, InputError

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)
_REMEDY = "Copy it again, or save it again from Spectrum."


def is_spectrum(path: Path) -> bool:
    if path.suffix.lower() == ".pjnz":
        return True
    try:
        # Opening a pipe would wait for ever.
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith((".dp", ".pjnz")) for name in archive.namelist())
    except _DAMAGE:
        return False


def read_part(path: Path, suffix: str, required: bool = True) -> bytes | None:
    with opened(path, limits.SPECTRUM_BYTES, "Is it a Spectrum file?") as start:
        if not start.startswith(b"PK"):
            raise InputError(Fault("is not a Spectrum file, which is a zip archive. Give the .PJNZ file.", str(path)))
        try:
            with zipfile.ZipFile(path) as archive:
                part = _find(archive, suffix, required, str(path))
                if part is None:
                    return None
                # Reading stops at the size declared, which has been checked, whatever the stream holds.
                with archive.open(part) as stream:
                    return stream.read(part.file_size)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(Fault(f"is damaged or cut short ({error!s:.120}). {_REMEDY}", str(path))) from None


def _find(archive: zipfile.ZipFile, suffix: str, required: bool, source: str) -> zipfile.ZipInfo | None:
    parts = [part for part in archive.infolist() if not part.filename.startswith(("epptmplt/", "__MACOSX/"))]
    found = [part for part in parts if PurePosixPath(part.filename).suffix.lower() == suffix.lower()]
    if required and (len(found) > 1 or (not found and any(p.filename.lower().endswith(".pjnz") for p in parts))):
        raise InputError(Fault("holds several projections. Unpack it, and give each .PJNZ file apart.", source))
    if not found and required:
        raise InputError(Fault(f"is not a Spectrum file: it has no {suffix} part. Give the .PJNZ file.", source))
    if len(found) != 1:
        return None
    limits.check(
        found[0].file_size, limits.EXPANDED_SPECTRUM_BYTES, "bytes when expanded", "Is it a Spectrum file?", source
    )
    # Other methods cannot be stopped part way through a block.
    if found[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(Fault(f"is compressed in a way that Spectrum does not use. {_REMEDY}", source))
    return found[0]
