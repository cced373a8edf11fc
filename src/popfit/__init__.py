"""Population parameters from field counts, with honest uncertainty."""

from popfit._errors import DataError, ModelError

__all__ = ["DataError", "ModelError"]
