"""One axis of the grid: its points, and its matrix G with that matrix's modes."""
