"""Work that chooses among the families: opening and continuing run folders, and comparing models."""
