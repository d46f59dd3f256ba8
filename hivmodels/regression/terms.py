"""The columns of the two regressions: a formula's terms, and the curves in age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels.components.curves import AgeCurve
from hivmodels.components.formula import Design, formula_variables
from hivmodels.data.cells.spelling import plain, tidy
from hivmodels.data.keys import numbered_groups
from hivmodels.data.survey.covariates import stored
from hivmodels.epi.ages import Band, age_span
from hivmodels.errors import Fault, InputError, unknown

# The variables that come from a row's keys.
KEY_VARIABLES = ("sex", "age", "age_group", "year")
# With no ages the curves are flat, so any span serves; it is never reported.
_NOMINAL_SPAN = (15.0, 50.0)
# A formula's centring and splines are fixed on about this many people.
_PEOPLE_FOR_TRANSFORMS = 20_000


class Terms:
    """Each of the `members` has a `pattern` of the formula's variables, and a `group` of sex and age.

    The columns are kept by pattern and by group, which are far fewer than the members. All are centred. A term is
    scaled so that its coefficient compares two categories, or values two standard deviations apart.
    """

    def __init__(self, members: pd.DataFrame, formula: str, reference: Mapping[str, str], age_curve: str) -> None:
        self.variables = formula_variables(formula)
        values = _with_references(values_of(members, self.variables), reference)
        self.pattern = numbered_groups(values, self.variables)
        self.patterns = values.iloc[np.unique(self.pattern, return_index=True)[1]].reset_index(drop=True)
        self._people = np.bincount(self.pattern, members.people)
        self.names: list[str] = []
        self.columns, self.scales = np.empty((len(self.patterns), 0)), np.empty(0)
        if self.variables:
            self._lay_out_formula(formula)
        self.group = numbered_groups(members, ["sex", "age"])
        groups = members.iloc[np.unique(self.group, return_index=True)[1]]
        self.has_ages = bool(members.age.notna().all())
        self.span: Band = _span(members) if self.has_ages else _NOMINAL_SPAN
        ages, distinct = groups.age.fillna(self.span[0]).to_numpy(), max(groups.age.nunique(), 1)
        # A formula that has age says itself how incidence changes with it.
        form = "flat" if {"age", "age_group"} & set(self.variables) else age_curve
        self.curve, people = AgeCurve(form, self.span, distinct), np.bincount(self.group, members.people)
        self.incidence_by_age = _centred(self.curve.basis(ages), people)
        by_age, is_male = (
            AgeCurve("spline", self.span, distinct).basis(ages),
            (groups.sex == "male").to_numpy()[:, None],
        )
        by_group = _centred(np.column_stack([by_age, is_male, (is_male - 0.5) * by_age]), people)
        self.prevalence_by_age = by_group[:, _independent(by_group)]
        # The formula's terms in sex and age are in those curves already.
        profiles = self._profiles()
        joined = np.column_stack([self.prevalence_by_age[profiles.group], self.columns[profiles.pattern]])
        start = self.prevalence_by_age.shape[1]
        self.in_prevalence = [position - start for position in _independent(joined) if position >= start]

    def _lay_out_formula(self, formula: str) -> None:
        for variable in self.variables:
            if self.patterns[variable].nunique() < 2:
                raise InputError(
                    Fault(f"everyone has the same {variable}, so it cannot be a term. Remove it.", "options.formula")
                )
        copies = np.ceil(self._people * min(1, _PEOPLE_FOR_TRANSFORMS / self._people.sum())).astype(int)
        self._design = Design(formula, self.patterns.loc[self.patterns.index.repeat(copies)])
        self.names, given = self._design.names, self._design(self.patterns)
        self._centre = np.average(given, axis=0, weights=self._people)
        spread = np.sqrt(np.average((given - self._centre) ** 2, axis=0, weights=self._people))
        self.scales = np.where(np.isin(given, (0, 1)).all(axis=0) | (spread == 0), 1, 2 * spread)
        self.columns = self.columns_of(self.patterns)

    def columns_of(self, patterns: pd.DataFrame) -> np.ndarray:
        return (self._design(patterns) - self._centre) / self.scales

    def levels(self, variable: str) -> list[object]:
        """The categories that a variable has, the reference first; none for a number with more than two values."""
        column = self.patterns[variable]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return list(column.cat.categories)
        is_coded = column.nunique() == 2 or any(f"C({variable})" in name for name in self.names)
        return sorted(column.unique()) if is_coded else []

    def require_distinct(self, sites: np.ndarray | None) -> None:
        """Raises InputError for a term that the data cannot tell from the others, or from `sites` fitted apart."""
        profiles = self._profiles(sites)
        apart = pd.get_dummies(profiles.site).to_numpy(float)
        columns = np.column_stack([apart, self.incidence_by_age[profiles.group], self.columns[profiles.pattern]])
        names = ["the sites" if sites is not None else ""] * apart.shape[1]
        names += ["age"] * self.incidence_by_age.shape[1] + self.names
        kept, faults = _independent(columns, centred=False), []
        for position in sorted(set(range(len(names) - len(self.names), len(names))) - set(kept)):
            earlier = [other for other in kept if other < position]
            weights = np.linalg.lstsq(columns[:, earlier], columns[:, position], rcond=None)[0]
            others = dict.fromkeys(names[i] for i, weight in zip(earlier, weights, strict=True) if abs(weight) > 1e-6)
            message = "has nobody in it, or everybody. Merge its categories with `recode`, or remove the term."
            if listed := ", ".join(filter(None, others)):
                message = f"is collinear with {listed}, so their effects cannot be told apart. Remove one of them."
            faults.append(Fault(f"the term {names[position]} {message}", "options.formula"))
        if faults:
            raise InputError(faults)

    def _profiles(self, sites: np.ndarray | None = None) -> pd.DataFrame:
        keys = {"pattern": self.pattern, "group": self.group, "site": 0 if sites is None else sites}
        return pd.DataFrame(keys).drop_duplicates()


def values_of(rows: pd.DataFrame, variables: list[str]) -> pd.DataFrame:
    """The variables under the names that the formula uses."""
    return rows[[stored(variable) for variable in variables]].set_axis(variables, axis="columns")


def _span(members: pd.DataFrame) -> Band:
    ends = members.age_end.where(np.isfinite(members.age_end), 2 * members.age - members.age_start)
    return age_span(members.age_start.to_numpy(), ends.to_numpy())


def _with_references(values: pd.DataFrame, reference: Mapping[str, str]) -> pd.DataFrame:
    """Text becomes categories, in patsy's order unless one is the `reference`. Whole numbers print as such."""
    if strangers := sorted(set(reference) - set(values)):
        raise InputError(Fault(unknown("variable", strangers[0], values), "options.reference"))
    found = {}
    for variable, column in values.items():
        is_number = pd.api.types.is_numeric_dtype(column)
        found[variable] = column = column.astype(int) if is_number and (column % 1 == 0).all() else column
        if variable in reference or not is_number:
            levels = sorted(column.unique())
            chosen = [level for level in levels if plain(tidy(level)) == plain(reference.get(str(variable), ""))]
            if variable in reference and not chosen:
                raise InputError(Fault(unknown("category", reference[str(variable)], levels), "options.reference"))
            found[variable] = pd.Categorical(column, list(dict.fromkeys([*chosen, *levels])))
    return pd.DataFrame(found, values.index)


def _centred(columns: np.ndarray, people: np.ndarray) -> np.ndarray:
    return columns - people @ columns / people.sum()


def _independent(columns: np.ndarray, centred: bool = True) -> list[int]:
    """The columns that those before them do not give; nor, if they are to be `centred`, a constant."""
    columns = columns - columns.mean(axis=0) * centred
    basis = np.empty((len(columns), 0))
    kept: list[int] = []
    for position, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-7 * max(float(np.linalg.norm(column)), 1):
            basis, kept = np.column_stack([basis, rest / length]), [*kept, position]
    return kept
