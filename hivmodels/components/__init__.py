"""PyMC building blocks that the models share. Importing them does not import PyMC."""
