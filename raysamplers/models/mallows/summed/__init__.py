"""One cluster, with the latent rankings summed out: for few items, for positions, and for lone pairs."""
