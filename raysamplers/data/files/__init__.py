"""From bytes to a table of text cells: archives, encodings, separators and headers."""
