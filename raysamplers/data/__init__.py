"""Rank data: the `Rankings` container, its constructors and the file readers."""
