"""Scores that change with time: a constant for each item, plus an Ornstein-Uhlenbeck path."""
