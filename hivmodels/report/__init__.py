"""Sentences, tables, plots, the HTML page and the workbook. It chooses what to show, and never calls a model."""
