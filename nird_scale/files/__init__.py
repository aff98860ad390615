"""Files and folders, local or on any fsspec URL, with writes that are whole or absent."""

from .local import TEMPORARY
from .location import Location
from .urls import redact

__all__ = ["TEMPORARY", "Location", "redact"]
