"""Partition-Mallows and BARD: a few relevant items among background ones, from rankers of unequal quality."""
