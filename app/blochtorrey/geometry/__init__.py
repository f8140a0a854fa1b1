"""A region on a grid: labels, cut cells, and the projection of data onto cells."""
