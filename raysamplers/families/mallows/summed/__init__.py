"""Samplers for one cluster with the latent rankings summed out, each for the data that makes that affordable."""
