"""The angle-based models of Xu, Alvo and Yu (2018)."""
