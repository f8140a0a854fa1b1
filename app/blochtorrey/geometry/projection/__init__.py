"""Cell averages of data that are too rough for their values at the points to serve."""
