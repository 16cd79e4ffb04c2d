"""The Thurstone model for pairs alone. Their chances have closed forms, so cost follows the distinct contests."""
