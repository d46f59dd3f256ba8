"""The national surveys of seven countries, as each model takes them. docs/public-data.md credits them."""

from typing import Any

import pandas as pd
from _common import shared

import hivmodels as hm

NAMES = {
    **{"MWI": "Malawi", "NAM": "Namibia", "RWA": "Rwanda", "SWZ": "Eswatini"},
    **{"TZA": "Tanzania", "UGA": "Uganda", "ZAF": "South Africa"},
}


def rows(table: str, site: str) -> pd.DataFrame:
    found = pd.read_csv(shared(f"data/countries/{table}.csv")).rename(columns={"survey": "survey_id"})
    return found[found.site == site].reset_index(drop=True)


def tables(site: str, coverage: str = "art_by_year") -> dict[str, Any]:
    """A survey's date is exact even where it is a whole number; a year of UNAIDS's is the whole year."""
    art = rows(coverage, site).drop(columns="survey_id", errors="ignore")
    return {
        "survey": hm.Table(rows("prevalence", site), whole_years="exact"),
        "coverage": hm.Table(art, whole_years="exact") if coverage == "art_by_survey" else art,
        "population": rows("population", site),
    }
