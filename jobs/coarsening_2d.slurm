#!/bin/bash
# The paper's 2-D coarsening run. Arguments after the script's name go to `nch-mpi run`.
#SBATCH --job-name=coarsening_2d
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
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

exec nch-mpi chain --launcher "$launcher" --beside-script coarsening_2d.toml "$@"
