"""A model of which items are relevant, for the tops of very long lists."""
