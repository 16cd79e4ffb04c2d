"""Compiled pieces that several models use."""
