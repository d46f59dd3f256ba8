"""A fit's warnings and checks as a reader needs them: what each means for the estimates, with no advice on options.

A warning is free text, which may come from an earlier release or from a user's own model. By the package's convention
it says what was found and what follows, and then what to do. The reader gets the first part, and the analyst all of it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from hivmodels.inference.checks.predictive_checks import Finding
from hivmodels.inference.estimates import rows_among
from hivmodels.inference.result import Result
from hivmodels.report.tables import in_a_sentence, words

_VERBS = (
    "add|check|choose|compare|consider|convert|correct|cut|examine|fill|fit|give|justify|keep|leave|list|make|merge|name|narrow|prefer|"
    "raise|remove|rule|see|set|split|try|use|write"
)
_INSTRUCTION = re.compile(rf"(?:^|, )(?:or,? |and )?(?:{_VERBS}) ", re.IGNORECASE)
_SETTING = re.compile(r"\boptions\.| = [{\[]| changes that$")
_NAME = re.compile(r"\b[a-z]+(?:_[a-z]+)+\b")
# In its first sentence.
_OF_THE_SAMPLER = re.compile(r"^(?:(?!\. ).)*(?:\bchains?\b|effective draws|\bsampler\b|diverge|\bIMIS\b|\bbackend\b)")
_TABLE = re.compile(r"^(?!options\.)([a-z][a-z0-9_ ]*): (?:(its?) )?")
_ASIDE = re.compile(r" \(see [^)]*\)|, \w+_\w+: .*(?=\.$)")


@dataclass(frozen=True)
class Cautions:
    """`of_data` are about how the tables were read, and `of_fit` about the model and its estimates."""

    of_fit: list[str]
    of_data: list[str]

    def __bool__(self) -> bool:
        return bool(self.of_fit or self.of_data)


def cautions(result: Result, quoted: pd.Series, checks: Sequence[Finding], priors: Finding) -> Cautions:
    """`quoted` is the row of the headline estimate."""
    of_data = result.about.get("data_warnings", [])
    # Failed diagnostics head the page, and the sampler's other remarks are for the analyst.
    others = [text for text in result.diagnostics.warnings if text not in of_data and not _OF_THE_SAMPLER.search(text)]
    of_fit = [_of_priors(priors, quoted), _of_checks(checks), *map(for_reader, others)]
    return Cautions(*(list(dict.fromkeys(filter(None, texts))) for texts in (of_fit, map(for_reader, of_data))))


def for_reader(warning: str) -> str:
    """Each sentence up to its first clause that is an instruction or gives a line of a spec."""
    table = _TABLE.match(warning)
    sentences = re.split(r"(?<=\.) (?=[A-Z])", _ASIDE.sub("", warning[table.end() :] if table else warning))
    kept = [text for text in map(_without_advice, sentences) if text]
    if not _without_advice(sentences[0]):
        # What follows would have no subject, so the reader is told only that there is something to ask about.
        return "The analyst has a warning about a setting or a table, which may bear on these estimates."
    if table:
        subject = f"the {' '.join(table[1].split('_'))} data"
        kept[0] = f"In {subject}, {f'{table[2]} ' * bool(table[2])}{kept[0]}".replace("data, it ", "data, the table ")
    return " ".join(text[0].upper() + text[1:] for text in map(_in_words, kept))


def _in_words(text: str) -> str:
    """The names of columns and settings that are left become ordinary words."""
    text = text.replace("total `all`", "total").replace("`all`", "all areas").replace("`", "").replace(' = "', ' "')
    return _NAME.sub(lambda name: words(name[0], capital=False), text)


def _without_advice(sentence: str) -> str:
    parts, kept = re.split(r"([:;] )", sentence.removesuffix(".")), ""
    for joint, clause in zip(["", *parts[1::2]], parts[::2], strict=True):
        if _INSTRUCTION.search(clause) or _SETTING.search(clause):
            break
        kept += joint + clause
    return kept and f"{kept}."


def _of_priors(priors: Finding, quoted: pd.Series) -> str:
    if priors.passed:
        return ""
    rows = priors.table[priors.table.indicator == quoted.indicator]
    subject = words(quoted.indicator, capital=False)
    which = f"Some estimates of {subject}, though not the headline, rest"
    if rows.sensitive[rows_among(rows, quoted.to_frame().T) >= 0].any():
        which = f"The headline estimate of {subject} rests"
    return (
        f"{which} more on what the model assumes (its priors) than on the data. Other reasonable assumptions would "
        "give other figures, so go by the credible interval and not by the central estimate alone."
    )


def _of_checks(checks: Sequence[Finding]) -> str:
    if not (sources := list(dict.fromkeys(check.words for check in checks if not check.passed))):
        return ""
    return (
        f"The model does not reproduce the {in_a_sentence(sources)} data in every way. Some estimates may be off by "
        "more than their credible intervals allow, above all those for one age group, area or year."
    )
