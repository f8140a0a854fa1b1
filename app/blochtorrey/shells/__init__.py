"""The PETSc objects: the matrix M̃, and the preconditioners P_l and P_r."""
