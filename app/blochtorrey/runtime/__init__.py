"""PETSc and MPI as a process: start-up, options, errors, time and memory."""
