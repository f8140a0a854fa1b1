#!/usr/bin/env bash
# From the checkout:  sbatch run/slurm.sbatch [options of solve]
# Make the environment once beforehand, on a login node: see docs/clusters.md.
#SBATCH --job-name=blochtorrey
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
set -eu

# Load the same modules as when the environment was made, such as:
# module load python petsc

# Slurm runs a copy of this file, so its own path says nothing of the checkout's.
root=${BLOCHTORREY_ROOT:-${SLURM_SUBMIT_DIR:-$PWD}}
[ $# -gt 0 ] || set -- -example cube -nx 192 -nt 128 -report "report-${SLURM_JOB_ID:-0}.json"

# Where the site's MPI is started by srun, put `srun` in place of `mpiexec -n ...`.
exec "$root/run/env" mpiexec -n "${SLURM_NTASKS:-1}" blochtorrey solve "$@"
