"""Weights, bases, products and solves on NumPy arrays. No PETSc and no MPI."""
