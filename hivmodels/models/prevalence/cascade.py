"""From regressions to the steps of the cascade, each of which lies within the one before whatever their values."""

from collections.abc import Collection, Mapping
from typing import Any

PREVALENCE, COVERAGE, DIAGNOSIS, SUPPRESSION = "prevalence", "art_coverage", "diagnosis", "suppression"
# The field that each regression adds. Each builds on those before it that the model has.
FIELDS = {COVERAGE: "treated_share", DIAGNOSIS: "diagnosed_share", SUPPRESSION: "suppressed_share"}


def nested(proportions: Mapping[str, Any]) -> dict[str, Any]:
    """Each step among all people with HIV, by field, from the regressions' proportions as tensors or arrays."""
    treated, steps = proportions.get(COVERAGE), {}
    if treated is not None:
        steps[COVERAGE] = treated
    if (diagnosed := proportions.get(DIAGNOSIS)) is not None:
        steps[DIAGNOSIS] = diagnosed if treated is None else treated + (1 - treated) * diagnosed
    if SUPPRESSION in proportions:
        steps[SUPPRESSION] = next(iter(steps.values()), 1.0) * proportions[SUPPRESSION]
    return {FIELDS[name]: share for name, share in steps.items()}


def meaning(name: str, regressions: Collection[str]) -> str:
    """What a regression is the logit of, beside these others."""
    has_art = COVERAGE in regressions
    if name == DIAGNOSIS:
        return "proportion diagnosed" + " among those not on ART" * has_art
    if name == SUPPRESSION:
        among = " among those on ART" if has_art else " among the diagnosed" * (DIAGNOSIS in regressions)
        return f"proportion virally suppressed{among}"
    return name.replace("art_", "ART ")
