"""Which rank holds what, and the communication that follows from it."""
