"""The all-at-once matrix and preconditioner in your own KSP, for several right-hand sides.

Try it with `-my_ksp_type bcgs -my_ksp_monitor`, and under mpiexec.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

from blochtorrey import AllAtOnceSystem, BilateralPC, Problem  # noqa: E402

problem = Problem(alpha=0.5, beta=1.8, domain=[(0, 1), (0, 1)], initial=0.0)

with AllAtOnceSystem(problem, nx=32, nt=32) as system:
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix("my_")
    ksp.setOperators(system.operator)
    ksp.setTolerances(rtol=1e-9)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(BilateralPC())
    ksp.setFromOptions()

    x = system.operator.createVecRight()
    for waves in (1, 2, 3):
        system.update(source=f"t * sin({waves}*pi*x) * sin(pi*y)")
        ksp.solve(system.rhs, x)
        if ksp.getConvergedReason() <= 0:
            sys.exit(f"not solved: reason {ksp.getConvergedReason()}")
        peak = system.gather(x).max()
        PETSc.Sys.Print(
            f"{waves} half-waves: {ksp.getIterationNumber()} iterations, peak {peak:.5f}"
        )
    x.destroy()
    ksp.destroy()
