"""Bad input, reported all at once, with its place and its remedy."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    message: str
    source: str | None = None
    row: int | None = None
    column: str | None = None

    def under(self, key: str | None) -> "Fault":
        return replace(self, source=".".join(filter(None, [key, self.source])) or None)

    def __str__(self) -> str:
        place = [self.source, self.row and f"row {self.row}", self.column and f"column {self.column!r}"]
        prefix = ", ".join(part for part in place if part)
        return f"{prefix}: {self.message}" if prefix else self.message


class InputError(ValueError):
    """The data, options or priors cannot be used. The message names each place and its remedy.

    Parameters
    ----------
    faults
        One reason or several. They are kept as the list `faults`.

    Examples
    --------
    >>> try:
    ...     hm.Assay(mdri_days=-1)
    ... except hm.InputError as error:
    ...     reasons = error.faults
    """

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = [faults] if isinstance(faults, Fault) else list(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class FitWarning(UserWarning):
    """Something to know before publishing a fit. Those of a fit are also kept in `diagnostics.warnings`.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("always", hm.FitWarning)
    """


class Faults:
    """Collects faults from several steps, so that the user mends them in one go."""

    def __init__(self) -> None:
        self._found: list[Fault] = []

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, message: str, source: str | None = None, row: int | None = None, column: str | None = None) -> None:
        self._found.append(Fault(message, source, row, column))

    @contextmanager
    def collect(self, within: str | None = None) -> Iterator[None]:
        """Keeps the block's faults, placed under the key `within` if one is given."""
        try:
            yield
        except InputError as error:
            self._found.extend(fault.under(within) for fault in error.faults)

    def raise_any(self) -> None:
        if self._found:
            raise InputError(self._found)


def is_full_disk(error: BaseException) -> bool:
    """Whether a file could not be written for want of room, or because of a quota."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Says that `name` is not one of `choices`, and suggests the nearest."""
    valid = sorted(map(str, choices))
    if not valid:
        return f"unknown {kind} {name!r}; there are none here."
    by_lower = {choice.lower(): choice for choice in valid}
    completions = [choice for choice in by_lower if choice.startswith(f"{name}_".lower())]
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    if completions and str(name).lower() not in by_lower:
        nearest = completions
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(valid[:30]) + (", ..." if len(valid) > 30 else "")
    return f"unknown {kind} {name!r}.{hint} Choose from: {listed}."
