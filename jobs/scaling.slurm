#!/bin/bash
# Strong and weak scaling, on 1, 2, 4, ... of the job's tasks. It leaves scaling.csv and scaling.png.
#SBATCH --job-name=scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=0
#SBATCH --time=01:00:00
#SBATCH --exclusive

# ---- Site settings: all that depends on the cluster is here ----
##SBATCH --account=my-account
##SBATCH --partition=my-partition
# module load openmpi fftw hdf5
launcher=${NCH_LAUNCHER:-srun}  # Or "srun --mpi=pmix", or "mpirun".
# ---- End of site settings ----

# Its arguments are the points in all, and the points for each core.
exec nch-mpi scaling --launcher "$launcher" "${1:-256x256x256}" "${2:-128x128x128}"
