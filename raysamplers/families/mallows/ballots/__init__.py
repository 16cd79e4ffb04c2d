"""Mixtures of complete and top-k lists on few items, with labels and unlisted ranks summed out."""
