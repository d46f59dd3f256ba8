"""Every use of another library's private names, with one file for each library.

tests/test_internals.py tests each assumption, and pyproject.toml bounds the versions to those that were tested.
"""

from collections.abc import Iterator
from contextlib import contextmanager


class InternalsChanged(Exception):
    """A library's private interface is not as it was in the versions tested. The caller takes a public route."""


@contextmanager
def assuming(what: str) -> Iterator[None]:
    """Raises InternalsChanged if a name, a signature or a value in the block is not as expected."""
    try:
        yield
    except (ImportError, AttributeError, TypeError, LookupError, ValueError) as error:
        raise InternalsChanged(f"{what} has changed ({type(error).__name__}: {error})") from error
