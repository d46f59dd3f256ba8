"""Cells to checked tables, each with the keys site, sex, year and age."""
