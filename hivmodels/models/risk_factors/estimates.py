"""What `RiskFactors` reports: rate ratios, standardised incidence, and the population's own incidence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.cells.spelling import tidy
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.errors import InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO, Draws, Quantity
from hivmodels.models.risk_factors.layout import RiskFactorsLayout

METHOD = "risk_factors"
_GROUP = ["site", "sex", "age_start", "age_end"]


def category_term(variable: str, category: object) -> str:
    return f"{variable}[{tidy(category)}]"


def derive(layout: RiskFactorsLayout, draws: Draws) -> Iterator[Quantity]:
    regression, terms = layout.regression, layout.regression.terms
    dates = regression.sample.year
    years, ages = (dates.min(), dates.max()), terms.span if terms.has_ages else (np.nan, np.nan)
    everyone = {
        "site": layout.hierarchy.sites[0] if len(layout.hierarchy.sites) == 1 else ALL_SITES,
        "sex": layout.sexes[0] if len(layout.sexes) == 1 else BOTH_SEXES,
    }
    keys: dict[str, Any] = {**everyone, "years": years, "ages": ages}
    ratios = np.exp(draws["incidence_effect"] / terms.scales)
    yield Quantity.of("incidence_rate_ratio", ratios, RATIO, METHOD, term=terms.names, **keys)
    if changes := [(variable, level) for variable in terms.variables for level in terms.levels(variable)]:
        standardised, names = (
            regression.standardised(draws, layout.people, changes),
            [category_term(*c) for c in changes],
        )
        yield Quantity.of("standardised_incidence", standardised, PER_PERSON_YEAR, METHOD, term=names, **keys)
    groups, people = _groups(layout, everyone | dict(zip(_GROUP[2:], ages, strict=True)))
    incidence, prevalence = regression.averages(draws, people)
    keys = {"site": groups.site, "sex": groups.sex, "years": years, "ages": groups[_GROUP[2:]]}
    yield Quantity.of("incidence", incidence, PER_PERSON_YEAR, METHOD, **keys)
    if regression.has_survey:
        yield Quantity.of("prevalence", prevalence, PROPORTION, METHOD, **keys)
    yield from regression.biases(draws, METHOD)


def _groups(layout: RiskFactorsLayout, everyone: dict[str, object]) -> tuple[pd.DataFrame, sparse.csr_array]:
    """Everyone, each sex, each age group, each age group of each sex, and each site; and their people by member."""
    members = layout.regression.members.assign(member=lambda rows: range(len(rows)))[layout.people > 0]
    splits = [(), ("sex",), ("age_start", "age_end"), ("sex", "age_start", "age_end"), ("site",)]
    rows = pd.concat(
        members[["member", *split]].assign(**{key: everyone[key] for key in _GROUP if key not in split})
        for split in splits
    ).drop_duplicates()
    grouped = rows.groupby(_GROUP, dropna=False, sort=False)
    place = grouped.ngroup().to_numpy(), rows.member.to_numpy()
    people = sparse.csr_array((layout.people[rows.member], place), (grouped.ngroups, len(layout.people)))
    return rows.drop_duplicates(_GROUP).reset_index(drop=True), people


def derive_site(layout: RiskFactorsLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    raise InputError("RiskFactors cannot predict a site that has no data, since it does not know who lives there.")
