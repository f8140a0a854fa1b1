"""Averages of data that are too rough in space for their values at the points to serve."""
