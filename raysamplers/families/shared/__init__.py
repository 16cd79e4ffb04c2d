"""What two or more families do alike."""
