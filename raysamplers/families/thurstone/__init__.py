"""The Thurstone family: normal scores, item covariates, ranker weights and mixtures."""
