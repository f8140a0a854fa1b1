"""Compartments on the grid: a copy of it for each, joined by membranes.

Each compartment is a region with a reflecting wall, so a cell that a membrane cuts has an unknown
on either side. In arrays the copies take turns along x: compartment c of C has [:, c::C].
"""
