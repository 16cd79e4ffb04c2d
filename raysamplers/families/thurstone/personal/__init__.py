"""The Thurstone model in which every ranker has scores of its own. docs/models/personal.md defines it."""
