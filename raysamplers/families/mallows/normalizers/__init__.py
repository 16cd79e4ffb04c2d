"""The Mallows normaliser Z, the sum over all rankings of exp(-rate * distance)."""
