"""Plots, the HTML report and the notebook view of a fit."""
