"""Small simulated tables, and short ways to read them."""

import pandas as pd

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey

COUNTS = """\
site,sex,year,age_group,positive,tested
Zambézia,female,2013,10-14,12.5,1200
Zambézia,male,2013,15-19,7,1100
North,female,2013,50+,112,2300
"""

# What every form of COUNTS must give: site, sex, year, ages, events and trials.
COUNTED = [
    ("North", "female", 2013.5, 50, float("inf"), 112, 2300),
    ("Zambézia", "female", 2013.5, 10, 15, 12.5, 1200),
    ("Zambézia", "male", 2013.5, 15, 20, 7, 1100),
]


def cells(source, log=None, **settings):
    return read_survey(hm.Table(source, **settings), log or DataLog()).cells()


def counted(source, log=None, **settings):
    columns = ["site", "sex", "year", "age_start", "age_end", "events", "trials"]
    return list(cells(source, log, **settings)[columns].round(9).itertuples(index=False, name=None))


def written(folder, text, encoding="utf-8", name="survey.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def frame(**columns):
    return pd.DataFrame(columns)
