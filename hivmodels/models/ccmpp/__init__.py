"""The HIV-enabled cohort-component projection (Clark, Thomas and Bao 2010)."""

from hivmodels.models.ccmpp.deterministic import Projection
from hivmodels.models.ccmpp.model import CCMPP

__all__ = ["CCMPP", "Projection"]
