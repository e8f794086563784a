"""See every open order on every venue, and take any of them off the book."""

__version__ = "0.4.0"
