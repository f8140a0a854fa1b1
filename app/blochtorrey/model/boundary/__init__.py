"""Boundary conditions, one kind in each file, and the table `boundary` that places them."""
