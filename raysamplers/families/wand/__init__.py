"""WAND: weighted Plackett-Luce rankers under nested Dirichlet processes (Johnson, Henderson and Boys)."""
