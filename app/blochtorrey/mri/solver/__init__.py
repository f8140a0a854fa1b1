"""Solving the signal's equation for all of a scheme's measurements on one grid."""
