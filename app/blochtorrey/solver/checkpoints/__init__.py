"""Saving a run between windows, and restarting from it."""
