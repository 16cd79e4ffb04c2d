"""Mixtures of many ballots on few items, whose posterior is a set of separate peaks."""
