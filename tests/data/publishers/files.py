"""Simulated files with the names, codes and layouts of DHS, PHIA, Naomi and Spectrum releases."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat

YEARS = np.arange(2000, 2021)


def dhs_people(people=1200, phase="ZZ7", month=1387):
    rng = np.random.default_rng(0)
    cluster = np.arange(people) % 40 + 1
    return pd.DataFrame(
        {
            "v000": phase,
            "v001": cluster,
            "v002": np.arange(people) // 80 + 1,
            "v003": np.arange(people) // 40 % 2 + 1,
            "v008": month + cluster % 3,
            "v012": rng.integers(15, 50, people),
            "v022": cluster % 8 + 1,
            "v024": cluster % 2 + 1,
            "aidsex": np.arange(people) // 40 % 2 + 1,
            "hiv03": rng.binomial(1, rng.beta(2, 10, 41)[cluster]),
            "hiv05": rng.integers(500_000, 1_500_000, 41)[cluster],
        }
    )


def save(table, path, labels=None):
    labels = {name: codes for name, codes in (labels or {}).items() if name in table}
    if path.suffix == ".dta":
        pyreadstat.write_dta(table, path, variable_value_labels=labels)
    elif path.suffix == ".sav":
        upper = {name.upper(): codes for name, codes in labels.items()}
        pyreadstat.write_sav(table.rename(columns=str.upper), path, variable_value_labels=upper)
    elif path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False)
    return path


def dhs_files(folder, people, suffix=".dta", ais=False):
    """The results, women's and men's files; for an AIS, the results and one file of both sexes."""
    keys = {"v001": "hivclust", "v002": "hivnumb", "v003": "hivline"}
    regions = {name: {1: "north", 2: "south"} for name in ("v024", "mv024")}
    results = people[[*keys, "hiv03", "hiv05"]].rename(columns=keys).sample(frac=1, random_state=1)
    interviews = people.drop(columns=["hiv03", "hiv05"])
    tables = {"AR": results, "IR": interviews}
    if not ais:
        by_sex = {code: own.drop(columns="aidsex") for code, own in interviews.groupby("aidsex")}
        tables |= {"IR": by_sex[2], "MR": by_sex[1].add_prefix("m")}
    return [save(table, folder / f"{name}{suffix}", regions) for name, table in tables.items()]


def phia_people(people=4000, strata=30):
    """A paired jackknife: replicate k drops one of stratum k's two clusters, and doubles the other."""
    rng = np.random.default_rng(0)
    cluster, age = rng.integers(2 * strata, size=people), rng.integers(15, 50, people)
    hiv = rng.random(people) < rng.beta(4, 16, 2 * strata)[cluster] * (age - 13) / 20
    weight = rng.uniform(300, 700, 2 * strata)[cluster].round(3)
    table = {
        "personid": [f"XX{number:05}" for number in range(people)],
        "bt_status": 1,
        "hivstatusfinal": 2 - hiv,
        "recentlagvlarv": np.where(hiv, 2 - (rng.random(people) < 0.03), 99),
        "gender": rng.integers(1, 3, people),
        "age": age,
        "varstrat": cluster // 2 + 1,
        "varunit": cluster % 2 + 1,
        "btwt0": weight,
    }
    table |= {f"btwt{k + 1:03}": weight * np.where(cluster // 2 == k, 2 * (cluster % 2), 1) for k in range(strata)}
    return pd.DataFrame(table)


def phia_files(folder, people, suffix=".dta"):
    interviews = people[["personid", "gender", "age"]].assign(
        surveystyear=2016, surveystmonth=people.varstrat % 3 + 2, province=people.varstrat % 2 + 1
    )
    labels = {"hivstatusfinal": {1: "(1) HIV Positive", 2: "(2) HIV Negative"}, "province": {1: "East", 2: "West"}}
    tables = {"adultbio": people, "adultind": interviews[::-1]}
    return [save(table, folder / f"{name}{suffix}", labels) for name, table in tables.items()]


def naomi_table():
    """Two districts, their region and the nation; two narrow bands and their sum; each sex and both."""
    rows = []
    districts = {"XYZ_2_1": ("Hill", 1), "XYZ_2_2": ("Lake", 2)}
    for indicator, share in (("prevalence", 0.05), ("recent_infected", 0.01), ("art_coverage", 0.1)):
        for area, (name, level) in districts.items():
            for sex, extra in (("female", 1), ("male", 0)):
                for step, group in enumerate(("Y015_024", "Y025_049")):
                    size = 100.0 * (2 + level + extra * step)
                    rows.append((indicator, area, name, sex, group, size, size * share * (level + extra + step)))
    table = pd.DataFrame(rows, columns=["indicator", "area_id", "area_name", "sex", "age_group", "size", "events"])
    areas = [{"area_id": "XYZ_1_1", "area_name": "Lake"}, {"area_id": "XYZ", "area_name": "Nation"}]
    for totals in (areas, [{"sex": "both"}], [{"age_group": "Y015_049"}]):
        table = pd.concat([table, *(table.assign(**total) for total in totals)])
    table = table.groupby(list(table.columns[:5]), as_index=False).sum()
    return table.assign(
        survey_id="XYZ2016PHIA",
        survey_mid_calendar_quarter="CY2016Q1",
        res_type="all",
        n_observations=table["size"],
        n_eff_kish=table["size"],
        estimate=table.events / table["size"],
        std_error=0.0,
    ).drop(columns=["size", "events"])


def spectrum_blocks(version="6.3"):
    """A population in which nothing changes: 1,000 men and 2,000 women of each age, a tenth of them with HIV."""

    def by_sex(male, ages=81):
        return {3 + row: [male * (1 + row // ages)] * len(YEARS) for row in range(2 * ages)}

    def in_threes(male):
        return {2 + row: [(-1, male, 2 * male)[row % 3]] * len(YEARS) for row in range(3 * 81)}

    on_art = 100 * np.maximum(YEARS - 2004, 0)
    return {
        "ValidVers MV": {2: [version]},
        "FirstYear MV2": {2: [YEARS[0]]},
        "FinalYear MV2": {2: [YEARS[-1]]},
        "BigPop MV3": by_sex(1000),
        "HIVBySingleAge MV2": by_sex(100),
        "AidsDeathsByAge MV2": by_sex(4),
        "NewInfectionsBySingleAge MV": in_threes(9),
        "OnARTBySingleAge MV": in_threes(30),
        "HAARTBySex MV": {4: np.where(YEARS > 2018, 90, on_art), 5: np.where(YEARS > 2018, 90, 2 * on_art)},
        "HAARTBySexPerNum MV": dict.fromkeys((4, 5), 1 * (YEARS > 2018)),
        "TFR MV": {2: [3.5] * len(YEARS)},
        "ASFR MV": {row: [100 / 7] * len(YEARS) for row in range(3, 10)},
        "SurvRate MV2": {row: [0.99] * len(YEARS) for row in range(3, 167)},
        "SexBirthRatio MV": {2: [103] * len(YEARS)},
        "CD4ThreshHoldAdults MV": {2: [999] * len(YEARS)},
    }


def as_text(blocks):
    lines = []
    for tag, rows in blocks.items():
        cells = (",,," + ",".join(map(str, rows.get(row, []))) for row in range(1, max(rows) + 1))
        lines += [f"<{tag}>,,,", *cells, "<End>,,,"]
    return ("\ufeff" + "\r\n".join(lines)).encode()


def spectrum_file(path, blocks=None, **parts):
    details = {"Projection Name": {2: ["Simulated"]}, "Projection Parameters": {2: [999]}}
    parts = {"DP": as_text(blocks or spectrum_blocks()), "PJN": as_text(details)} | parts
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, content in parts.items():
            archive.writestr(f"simulated.{suffix}", content)
    return path
