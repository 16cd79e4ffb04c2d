"""The Bayesian Mallows model (Vitelli et al. 2018). `rate` is alpha / n throughout."""
