"""Features of the data and of the region that a grid does not resolve."""
