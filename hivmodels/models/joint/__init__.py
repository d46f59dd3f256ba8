"""One incidence surface that explains every kind of data at once."""

from hivmodels.models.joint.model import Joint

__all__ = ["Joint"]
