"""Sizes far above real use, past which input is refused before it can exhaust memory. docs/data.md lists them."""

import math

from hivmodels.errors import Fault, Faults, InputError

FILE_BYTES = 2_000_000_000
SPEC_BYTES = 5_000_000
LINE_BYTES = 4_000_000
EXPANDED_WORKBOOK_BYTES = 500_000_000
SPECTRUM_BYTES = 500_000_000
# Ten times the largest part of the Spectrum files that were tested.
EXPANDED_SPECTRUM_BYTES = 100_000_000
BOUNDARY_BYTES = 300_000_000
# In all of a map's layers, before any is chosen.
FEATURES = 500_000
LAYERS = 200
# Of one feature's outline with itself. The time to mend them grows faster than their number.
CROSSINGS = 2_000
ROWS = 5_000_000
# Rows times the columns in use; other columns are not kept.
CELLS_READ = 50_000_000
SITES = 5_000
GRID_CELLS = 5_000_000
CHAINS = 256
DRAWS = 1_000_000
SITE_DRAWS = 25_000_000


def check(size: float, limit: int, what: str, remedy: str, source: str | None = None) -> None:
    if size > limit:
        raise InputError(Fault(f"has at least {size:,.0f} {what}, over the limit of {limit:,}. {remedy}", source))


def check_table(rows: int, columns: int, source: str) -> None:
    remedy = "Give counts in place of people, or split the file."
    check(rows, ROWS, "rows", remedy, source)
    check(rows * columns, CELLS_READ, "cells", remedy, source)


def check_sites(sites: int, source: str | None = None) -> None:
    check(sites, SITES, "sites", "Check that the site column names places, not people, or fit them in groups.", source)


def check_grid(source: str | None = None, **axes: float) -> None:
    """Call before laying out an array with these axes, as in `check_grid(sites=3, ages=140, years=40)`."""
    shape = " by ".join(f"{length:,.0f} {name}" for name, length in axes.items())
    remedy = "Use fewer sites, ages or years."
    check(math.prod(axes.values()), GRID_CELLS, f"grid cells ({shape})", remedy, source)


def check_sampling(sites: int, chains: int, draws: int, tune: int) -> None:
    faults = Faults()
    with faults.collect("sampler"):
        check(chains, CHAINS, "chains", "Use fewer.")
    with faults.collect("sampler"):
        check(chains * (draws + tune), DRAWS, "draws with every chain and its tuning", "Use fewer.")
        check(chains * draws * sites, SITE_DRAWS, "draws times sites", "Use fewer draws, or fit the sites in groups.")
    faults.raise_any()


def most_draws(sites: int, chains: int) -> int:
    """For each chain, when the sampler adds draws unasked: a quarter of what a user may ask for."""
    return max(SITE_DRAWS // (4 * sites * chains), 10)
