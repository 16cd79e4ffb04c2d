"""What Dirichlet-process models share.

`concentration` and `snapshots` hold compiled pieces for a sampler; `summaries` turns the snapshots into a
point partition, memberships and tables. Import from those modules, so that the kernel cache follows them.
"""
