"""Fits and what is computed from them: summaries, diagnostics, predictions and run folders."""
