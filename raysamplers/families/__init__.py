"""The model families. Each keeps to its own folder, and to `shared`."""
