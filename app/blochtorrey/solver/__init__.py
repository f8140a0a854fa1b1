"""From a planned method to a solution: the march through windows, and KSP and SNES in each."""
