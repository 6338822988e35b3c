#!/bin/bash
# The paper's 2-D coarsening run. Arguments after the script's name go to `nch-mpi run`.
#SBATCH --job-name=coarsening_2d
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# ---- Site settings: all that depends on the cluster is here ----
##SBATCH --account=my-account
##SBATCH --partition=my-partition
trap 'warned=1' USR1            # Keep this first: the warning may come at any moment.
# module load openmpi fftw hdf5
nch_mpi=(nch-mpi)
launcher=${NCH_LAUNCHER:-srun}  # Or "srun --mpi=pmix", or "mpirun".
max_requeues=${NCH_MAX_REQUEUES:-50}
# ---- End of site settings ----

jobs=$(dirname "$(squeue --noheader --job "$SLURM_JOB_ID" --Format=Command:4096 | head -n 1)")
# shellcheck source=jobs/requeue.sh
source "$jobs/requeue.sh" || exit

run_to_the_end "$jobs/coarsening_2d.toml" coarsening_2d_output "$@"
