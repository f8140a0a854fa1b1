#!/usr/bin/env bash
# From the checkout:  sbatch run/slurm.sbatch [options of solve]
# Make the environment once beforehand, on a login node: see docs/guides/run-on-a-cluster.md.
#SBATCH --job-name=blochtorrey
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# Load the same modules as when the environment was made, such as:
# module load python petsc

# Slurm runs a copy of this file, so its own path says nothing of the checkout's.
root=${BLOCHTORREY_ROOT:-${SLURM_SUBMIT_DIR:-$PWD}}
job=${SLURM_JOB_ID:-0}
checkpoint=job-$job.ckpt  # a requeued job keeps its number
[ $# -gt 0 ] || set -- -example cube -nx 192 -nt 1024 -times 1 -output "u-$job.h5" -report "report-$job.json"

# Where the site's MPI is started by srun, put `srun` in place of `mpiexec -n ...`.
"$root/run/env" mpiexec -n "${SLURM_NTASKS:-1}" \
  blochtorrey solve -checkpoint "$checkpoint" -restart "$checkpoint" "$@" &
solver=$!

# Slurm warns this shell alone, and the launcher passes the signal on to the ranks.
warned=false
trap 'warned=true; kill -USR1 $solver 2>/dev/null || true' USR1
status=0
wait $solver || status=$?
while kill -0 $solver 2>/dev/null; do  # a signal ends the wait, not the solver
  status=0
  wait $solver || status=$?
done

if [ $status -eq 0 ]; then
  rm -f "$checkpoint"
elif $warned && [ -f "$checkpoint" ]; then
  scontrol requeue "$job"
elif $warned; then
  echo "the warning signal came before the first checkpoint; ask for more time" >&2
fi
exit $status
