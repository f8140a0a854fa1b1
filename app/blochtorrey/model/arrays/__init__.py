"""Data given as arrays: where their entries lie, and their values on any grid."""
