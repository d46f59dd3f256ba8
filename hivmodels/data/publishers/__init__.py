"""The files of Naomi, DHS, PHIA and Spectrum, as their publishers release them, to cells in our columns."""
