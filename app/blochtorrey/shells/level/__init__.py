"""Level solvers, which invert A + K within the preconditioner. `solver.py` has their interface."""
