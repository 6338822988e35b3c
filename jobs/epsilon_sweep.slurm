#!/bin/bash
# The 2-D run at each epsilon of the paper's Table 1. Further arguments go to `nch-mpi run`.
#SBATCH --job-name=epsilon_sweep
#SBATCH --array=0-6
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=600M
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# ---- Site settings: all that depends on the cluster is here ----
##SBATCH --account=my-account
##SBATCH --partition=my-partition
trap '' USR1                    # Slurm's warning must not end this script before nch-mpi can answer.
# module load openmpi fftw hdf5
launcher=${NCH_LAUNCHER:-srun}  # Or "srun --mpi=pmix", or "mpirun".
# ---- End of site settings ----

epsilons=(0.1 0.09 0.08 0.07 0.06 0.05 0.04)
epsilon=${epsilons[SLURM_ARRAY_TASK_ID]:?has no such entry}
exec nch-mpi chain --launcher "$launcher" --beside-script coarsening_2d.toml \
    --output "epsilon_sweep/$epsilon" --set "model.epsilon=$epsilon" "$@"
