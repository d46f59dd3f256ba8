"""What a source's rows are placed in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.population import AnyFrame
from hivmodels.data.population.areas import Areas
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.patterns import Patterns


@dataclass(frozen=True, eq=False)
class Setting:
    grid: LexisGrid
    frame: AnyFrame
    areas: Areas
    assumed: Assumptions
    patterns: Patterns
    has_art: bool

    def members(self, rows: pd.DataFrame) -> sparse.csr_array:
        """(row, site): 1 for each site that lies in the row's area."""
        wholes = self.areas.wholes
        pairs = pd.Series([wholes.get(site, [site]) for site in rows.site]).explode()
        places = pairs.index, pd.Index(self.grid.sites).get_indexer(pairs)
        return sparse.csr_array((np.ones(len(pairs)), places), (len(rows), len(self.grid.sites)))

    def is_by_site(self, rows: pd.DataFrame) -> bool:
        """Whether any row is for fewer than all the sites."""
        return bool((self.members(rows).sum(axis=1) < len(self.grid.sites)).any())
