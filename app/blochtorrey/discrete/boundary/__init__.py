"""The faces, the wall and the membranes on the grid, and what crosses them."""
