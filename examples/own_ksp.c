/* A problem file's all-at-once system in your own KSP, from C.

   The manual's guide "Use your own KSP" says how to build it. Run it as in

     ./own_ksp -problem decay.toml -nx 32 -nt 32 -ksp_monitor

   PETSc starts Python, which must be able to import blochtorrey. */

#include <petscksp.h>

int main(int argc, char **argv)
{
  Mat                matrix;
  Vec                rhs, x;
  KSP                ksp;
  PC                 pc;
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          peak;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscPythonInitialize(NULL, NULL));

  /* The matrix reads -problem, sets its own sizes, and brings its right-hand side along. */
  PetscCall(MatCreate(PETSC_COMM_WORLD, &matrix));
  PetscCall(MatSetType(matrix, MATPYTHON));
  PetscCall(MatPythonSetType(matrix, "blochtorrey.Operator"));
  PetscCall(MatSetFromOptions(matrix));
  PetscCall(MatSetUp(matrix));
  PetscCall(PetscObjectQuery((PetscObject)matrix, "rhs", (PetscObject *)&rhs));
  PetscCall(VecDuplicate(rhs, &x));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, matrix, matrix));
  PetscCall(KSPSetType(ksp, KSPBCGS));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCPYTHON));
  PetscCall(PCPythonSetType(pc, "blochtorrey.BilateralPC"));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, rhs, x));

  /* x holds levels 2 to nt at the interior points, with time fastest. */
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecMax(x, NULL, &peak));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s after %" PetscInt_FMT " iterations, peak %.8g\n",
                        KSPConvergedReasons[reason], iterations, (double)peak));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&matrix)); /* and with it the right-hand side */
  PetscCall(PetscFinalize());
  return reason > 0 ? 0 : 1;
}
