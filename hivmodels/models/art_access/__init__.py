"""ART coverage and the enrolment ratio (Johnson and Boulle 2011)."""

from hivmodels.models.art_access.model import ArtAccess

__all__ = ["ArtAccess"]
