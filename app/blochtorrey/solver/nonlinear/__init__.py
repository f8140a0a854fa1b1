"""Windows with a reaction term, by PETSc's SNES, kept on the branch that their history leads to."""
