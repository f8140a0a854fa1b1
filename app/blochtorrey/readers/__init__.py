"""Users' files as data: text, CSV, NumPy and NIfTI arrays, and problem files."""
