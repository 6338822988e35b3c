#!/bin/bash
# The 2-D run at each epsilon of the paper's Table 1. Further arguments go to `nch-mpi run`.
#SBATCH --job-name=epsilon_sweep
#SBATCH --array=0-6
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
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

epsilons=(0.1 0.09 0.08 0.07 0.06 0.05 0.04)
epsilon=${epsilons[SLURM_ARRAY_TASK_ID]:?has no such entry}
run_to_the_end "$jobs/coarsening_2d.toml" "epsilon_sweep/$epsilon" --set "model.epsilon=$epsilon" "$@"
