"""Recovery of retention and access in simulated provinces, whose programmes run in daily steps."""

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.art_programme import draw_provinces

COUNTRIES, PROVINCES = 6, 9
INDICATORS = ["retention", "early_retention", "art_coverage", "enrolment_ratio", "unmet_need", "deaths_waiting"]


def one_country(seed: int) -> tuple[pd.DataFrame, int]:
    art, truth = draw_provinces(np.random.default_rng(seed), [f"P{i}" for i in range(PROVINCES)])
    fit = hm.ArtAccess(art).fit(seed=seed, progress=False, chains=2, draws=500, tune=500)
    return fit.estimates.merge(truth[truth.truth > 0]), fit.diagnostics.divergences


def main() -> None:
    tables, divergences = zip(*replicates(one_country, range(1, COUNTRIES + 1)), strict=True)
    rows = pd.concat(tables).assign(error=lambda table: table["mean"] / table.truth - 1)
    summary = {
        name: {
            "Covered by the 95% interval": f"{own.truth.between(own.lower, own.upper).mean():.0%}",
            "Median relative error": f"{own.error.median():+.1%}",
            "Correlation with the truth": f"{own['mean'].corr(own.truth):.2f}",
        }
        for name, own in rows.groupby("indicator")
    }
    title = f"{COUNTRIES} countries of {PROVINCES} provinces; {sum(divergences)} divergences"
    show(title, pd.DataFrame(summary)[INDICATORS].T.rename_axis("Indicator").reset_index())


if __name__ == "__main__":
    main()
