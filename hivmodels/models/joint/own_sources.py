"""A user's own sources: how they are checked, saved with a result, and found again."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hivmodels._lazy import Tensor
from hivmodels.components.priors import Prior, PriorSlot
from hivmodels.errors import Fault, InputError
from hivmodels.latent.dynamics import FIELDS
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources import SOURCES, Source

_DECLARED = ("name", "description", "counts", "fields", "reported", "looks_back")
# The names of the inputs and dims that every `Joint` may have.
_TAKEN = ("areas", "levels", "patterns", "spectrum", "usual_years", "site", "sex", "age", "year", "part", "term")


def checked(sources: Source | Iterable[Source], tables: Iterable[str]) -> list[Source]:
    """`tables` are the names of the model's own."""
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    taken = {*tables, *_TAKEN, *FIELDS, *(source.name for source in SOURCES)}
    found = []
    for source in given:
        if not isinstance(source, Source) or getattr(source, "table", None) is None:
            raise InputError(
                Fault("give each as a subclass of hm.Source with its table, as in Donors(table).", "sources")
            )
        if fault := _fault_of(source, taken):
            raise InputError(Fault(f"{type(source).__name__} {fault}", "sources"))
        taken.add(source.name)
        found.append(source)
    return found


def _fault_of(source: Source, taken: set[str]) -> str | None:
    if not all(isinstance(getattr(source, key, None), str) for key in ("name", "description")):
        return 'needs a name and a description, as in name, description = "donors", "blood donor".'
    if own := [key for key in ("name", "description", "counts", "columns") if key in vars(source)]:
        return f"sets {own[0]} on the object. Set it on the class, and make a subclass for each table."
    if source.name in taken or not source.name.isidentifier():
        return f"cannot be named {source.name!r}. Choose one word that no other table or field has."
    if isinstance(source.fields, str) or not source.fields or set(source.fields) - set(FIELDS):
        return f"has fields = {source.fields!r}. Give a tuple of one or more of {', '.join(FIELDS)}."
    if len(source.counts) != 2:
        return 'needs two columns as its counts, as in counts = ("positive", "tested").'
    if not all(isinstance(slot, PriorSlot) for slot in source.priors.values()):
        return "needs a PriorSlot, from hivmodels.toolkit, for each of its priors."
    if type(source).expected is Source.expected:
        return "needs a method expected(self, epidemic)."
    return None


def as_saved(source: Source) -> dict[str, Any]:
    """What the layout needs of it, and the class and attributes from which it can be made again. No code is saved."""
    if isinstance(source, _Undefined):
        return dict(source.saved)
    attributes = {
        key: value
        for key, value in vars(source).items()
        if key not in ("table", "rows", "options", "is_dated", "setting")
    }
    try:
        is_plain = json.loads(json.dumps(attributes)) == attributes
    except (TypeError, ValueError):
        is_plain = False
    slots = {name: [slot.description, slot.default.to_dict(), slot.domain] for name, slot in source.priors.items()}
    return {
        **json.loads(json.dumps({key: getattr(source, key) for key in _DECLARED}, default=dict)),
        "class": type(source).__qualname__,
        "attributes": attributes if is_plain else None,
        "priors": slots,
        "methods": source.methods(),
    }


def restored(saved: Mapping[str, Any]) -> Source:
    """From the latest class of that name that the user has defined; or else one that can do all but be observed."""
    for kind in reversed(list(_subclasses(Source))):
        is_same = kind.__qualname__ == saved["class"] and getattr(kind, "name", None) == saved["name"]
        if is_same and saved["attributes"] is not None and kind.priors.keys() == saved["priors"].keys():
            source = kind.__new__(kind)
            vars(source).update(saved["attributes"], table=None)
            return source
    return _Undefined(saved)


def _subclasses(kind: type[Source]) -> Iterator[type[Source]]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


class _Undefined(Source):
    def __init__(self, saved: Mapping[str, Any]) -> None:
        slots = {
            name: PriorSlot(text, Prior.of(prior), domain) for name, (text, prior, domain) in saved["priors"].items()
        }
        vars(self).update({key: saved[key] for key in _DECLARED}, priors=slots, table=None)
        self.saved = saved

    def methods(self) -> str:
        return self.saved["methods"]

    def expected(self, epidemic: Epidemic) -> Tensor:
        remedy = "Define or import that class, and load the result again."
        if self.saved["attributes"] is None:
            remedy = "Its attributes were not all numbers, text, lists or dicts, and could not be saved. Fit it again."
        raise InputError(f"This needs your source {self.saved['class']}, whose code a result does not hold. {remedy}")
