"""Finite mixtures with the labels summed out, for any family that can give each distinct answer's probability.

A cluster is an order of the items, which may be empty, and a real vector x. A *point* is (cluster, len(x) + 1): each
cluster's x, and last the log of its weight. The weights are independent Gamma(psi), so Dirichlet once normalised.

A family supplies two routines, and with them `posterior.py` gives the posterior, `search.py` its modes, and
`chain.py` a Markov chain that jumps between those, or is tempered:

- `fill(given, rho, x, out)` sets each distinct answer's probability in one cluster;
- `log_prior(given, x)` is the log density of x, up to a constant. Orders are uniform.

`given` holds the family's data and work space. A kernel's cache follows the file that defines it, so the family also
defines the few kernels that pass its routines on. `mallows/ballots` is an example.
"""
