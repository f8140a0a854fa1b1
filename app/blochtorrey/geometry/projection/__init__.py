"""Cell averages of data that are too rough to be sampled at the grid's points."""
