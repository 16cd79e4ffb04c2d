"""A search for the groups among people who rate many items, on an approximate model that mixes quickly."""
