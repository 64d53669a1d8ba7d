"""The words that tables use."""

from altjax.reading.roles import names_modes

__all__ = ["names_modes"]
