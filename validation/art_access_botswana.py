"""Sets the fit of specs/botswana_art.toml beside the Spectrum projection that its new infections come from."""

import pandas as pd
from _common import ROOT, fitted, shared, show

import hivmodels as hm

YEARS = [1995, 2000, 2005, 2010, 2016]


def thousands(estimates: pd.DataFrame, indicator: str, column: str = "mean") -> pd.Series:
    """By the year that a flow spans or a stock closes."""
    rows = estimates[(estimates.indicator == indicator) & (estimates.sex == "both")]
    return rows.set_index(rows.year_end.astype(int) - 1)[column] / 1000


def beside_spectrum(fit: hm.Fit, spectrum: pd.DataFrame) -> pd.DataFrame:
    means = {name: thousands(fit.estimates, name) for name in ("people_with_hiv", "untreated_deaths", "leaving_art")}
    table = pd.concat([spectrum[["plhiv", "aids_deaths"]].add_prefix("Spectrum "), pd.DataFrame(means)], axis=1)
    return table.loc[YEARS].round(1).rename_axis("year").reset_index()


def main() -> None:
    folder, spec = shared("data/botswana"), ROOT / "specs" / "botswana_art.toml"
    spectrum = pd.read_csv(folder / "adults_by_year.csv").groupby("year").sum(numeric_only=True) / 1000
    models = {"The spec": hm.from_spec(spec, folder), "Default priors": hm.from_spec(spec, folder, ["priors={}"])}
    for title, fit in fitted(models).items():
        show(f"{title}, in thousands", beside_spectrum(fit, spectrum))
        parameters = fit.estimates[fit.estimates.year_start.isna()]
        show("Parameters", parameters[["indicator", "mean", "lower", "upper"]].round(3))
        print(fit.diagnostics, *fit.diagnostics.warnings, sep="\n")

    rows = []
    for ages in ("15-24", "25-34", "35-44", "45+"):
        settings = [f'data.rates.where={{ age_group = "{ages}" }}', "data.art.constants={ on_art = 0 }"]
        untreated = hm.from_spec(spec, folder, settings).project()
        names = ("people_with_hiv", "untreated_deaths", "untreated_500_plus", "untreated_350_499")
        people, deaths, highest, high = (thousands(untreated, name, "estimate") for name in names)
        rows.append((ages, people[2000], deaths[2000], highest[2016] + high[2016]))
    columns = ["Rates of ages", "With HIV, 2000", "Deaths, 2000", "CD4 350 or more, 2016"]
    show("With no ART and the rates as given, in thousands", pd.DataFrame(rows, columns=columns).round(1))
    print(f"\nSpectrum's people with HIV less those on ART, 2016: {spectrum.plhiv[2016] - spectrum.on_art[2016]:.1f}")


if __name__ == "__main__":
    main()
