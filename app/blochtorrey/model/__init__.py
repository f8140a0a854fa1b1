"""What is solved: problems, their files and their formulas. No PETSc and no MPI."""
