"""Fitting a problem's parameters to measurements, by bounded least squares with PETSc's TAO."""
