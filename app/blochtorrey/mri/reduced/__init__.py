"""The signal in a few functions of space, which serve all the rows of a protocol.

`basis.py` finds the functions and `small_sample.py` holds the equation on them. Its rows are then
solved by exponentials at α = 1, and otherwise on the same levels as the grid's would be.
"""
