"""Checks a model's tables against each other: sizes and units, dates, places, sexes and ages, and repeated data.

It runs once, after reading and before the layout. What it changes is saved among the inputs, so a saved result is not
compared again.
"""

from hivmodels.data.comparison.stage import Uses, compare_population, compare_tables

__all__ = ["Uses", "compare_population", "compare_tables"]
