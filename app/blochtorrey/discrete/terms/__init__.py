"""The terms that a system's matrix is a sum of. `term.py` has their interface."""
