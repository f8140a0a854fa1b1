"""The faces and the wall on the grid, on which boundary conditions act."""
