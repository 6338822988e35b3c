#!/bin/bash
# Strong and weak scaling, on 1, 2, 4, ... of the job's tasks. It leaves scaling.csv and scaling.png.
#SBATCH --job-name=scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --exclusive

# ---- Site settings: all that depends on the cluster is here ----
##SBATCH --account=my-account
##SBATCH --partition=my-partition
# module load openmpi fftw hdf5
nch_mpi=(nch-mpi)
launcher=${NCH_LAUNCHER:-srun}  # Or "srun --mpi=pmix", or "mpirun".
# ---- End of site settings ----

jobs=$(dirname "$(squeue --noheader --job "$SLURM_JOB_ID" --Format=Command:4096 | head -n 1)")
# shellcheck source=jobs/requeue.sh
source "$jobs/requeue.sh" || exit

strong=${1:-256x256x256}  # Points in all.
weak=${2:-128x128x128}    # Points for each core.
options=(--quick --csv scaling.csv --set "parallel.threads=${SLURM_CPUS_PER_TASK:-1}")

for ((tasks = 1; tasks <= SLURM_NTASKS; tasks *= 2)); do
    launch "$tasks" "${nch_mpi[@]}" bench --points "$strong" "${options[@]}" || exit
    launch "$tasks" "${nch_mpi[@]}" bench --points "$weak" --weak "${options[@]}" || exit
done
"${nch_mpi[@]}" bench --plot scaling.csv
