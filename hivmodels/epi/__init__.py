"""The mathematics, in NumPy. Knows no PyMC."""
