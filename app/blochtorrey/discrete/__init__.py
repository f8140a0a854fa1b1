"""The equation on a grid: axes, time levels, the terms of the matrix, and right-hand sides."""
