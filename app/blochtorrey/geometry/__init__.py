"""A region on a grid: cut cells, facets, and the projection of data onto cells."""
