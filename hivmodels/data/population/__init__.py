"""The population frame: which people each row of data and each estimate stands for. No model works that out itself.

Its five operations are to spread people over cells (`spreading.py`), look up a rate (`lookup.py`), average over a row
(`averaging.py`, `totals.py`), label an estimate (`labels.py`) and, while tables are read, find overlaps
(`tables/overlaps.py`).
"""

from typing import TypeAlias

from hivmodels.data.population.format_1 import Format1Frame
from hivmodels.data.population.format_1.frame import Format1Rates
from hivmodels.data.population.frame import Frame
from hivmodels.data.population.lookup import Rates

AnyFrame: TypeAlias = Frame | Format1Frame
AnyRates: TypeAlias = Rates | Format1Rates

__all__ = ["AnyFrame", "AnyRates", "Format1Frame", "Frame"]
