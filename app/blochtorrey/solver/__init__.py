"""The discrete system on PETSc and MPI, and the ways of solving it."""
