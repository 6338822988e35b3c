#!/bin/bash
# Spinodal decomposition on 512^3 points. Arguments after the script's name go to `nch-mpi run`.
#SBATCH --job-name=spinodal_3d
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=600M
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# ---- Site settings: all that depends on the cluster is here ----
##SBATCH --account=my-account
##SBATCH --partition=my-partition
trap '' USR1                    # Slurm's warning must not end this script before nch-mpi can answer.
# module load openmpi fftw hdf5
launcher=${NCH_LAUNCHER:-srun}  # Or "srun --mpi=pmix", or "mpirun".
# ---- End of site settings ----

exec nch-mpi chain --launcher "$launcher" --beside-script spinodal_3d.toml "$@"
