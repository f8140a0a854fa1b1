"""The error of a signal, and the grid that meets a tolerance."""
