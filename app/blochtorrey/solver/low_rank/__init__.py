"""Solves through a few functions of time or of space, where the operator is linear and steady."""
