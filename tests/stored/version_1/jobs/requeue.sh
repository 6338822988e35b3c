# shellcheck shell=bash
# Runs nch-mpi within a Slurm job, and requeues the job until the run is over.

# Usage: launch TASKS COMMAND... Runs it on that many of the job's tasks, passing on Slurm's time-limit warning.
launch() {
    local tasks=$1 threads=${SLURM_CPUS_PER_TASK:-1} words launcher_pid
    shift
    read -ra words <<<"${launcher:?}"
    if [[ ${words[0]##*/} == srun ]]; then
        words+=(--cpus-per-task="$threads" --kill-on-bad-exit=1)
        if ((tasks < SLURM_NTASKS)); then  # On as few nodes as will hold them.
            words+=(--ntasks="$tasks" --nodes="$(((tasks * SLURM_NNODES - 1) / SLURM_NTASKS + 1))")
        fi
    else
        words+=(-n "$tasks")
        ((threads == 1)) || words+=(--bind-to none)
    fi

    # A rank ignores the warning until it is able to answer, so the warning is repeated.
    # shellcheck disable=SC2016
    (trap '' USR1 && exec "${words[@]}" bash -c 'trap "" USR1; exec "$@"' rank "$@") &
    launcher_pid=$!
    while sleep 2 && kill -0 "$launcher_pid" 2>/dev/null; do
        [[ ! ${warned:-} ]] || kill -USR1 "$launcher_pid" 2>/dev/null || true
    done
    wait "$launcher_pid"
}

# Usage: run_to_the_end CASE OUTPUT [ARGUMENT...], with further arguments for `nch-mpi run`.
run_to_the_end() {
    local case_file=$1 output=$2 requeues=${SLURM_RESTART_COUNT:-0} limit=() left before status
    shift 2
    recorded() { "${nch_mpi[@]:?}" status --get "$1" -- "$output" 2>/dev/null; }

    if [[ " $* " == *" --overwrite "* ]]; then
        echo "error: --overwrite would discard the run at every requeue" >&2
        return 2
    fi
    # From Slurm 23.02, the run can also watch the clock, and allow for slow checkpoints.
    if [[ ${SLURM_JOB_END_TIME:-} ]] && left=$((SLURM_JOB_END_TIME - $(date +%s))) && ((left > 0)); then
        limit=(--walltime "$((left / 3600)):$((left / 60 % 60)):$((left % 60))")
    fi

    before=$(recorded checkpoint_step) || true
    [[ $before =~ ^[0-9]+$ ]] || before=0
    launch "$SLURM_NTASKS" "${nch_mpi[@]}" run --output "$output" "${limit[@]}" \
        --set "parallel.threads=${SLURM_CPUS_PER_TASK:-1}" "$@" -- "$case_file" && return
    status=$?

    # Launchers disagree about the status of a job that stopped, so the run's record decides.
    [[ $(recorded status) == stopped && $status != [12] ]] || return "$status"
    if [[ ! $(recorded stop_reason) =~ ^(SIGUSR1|wall\ time)$ ]]; then
        echo "not requeued: the run was asked to stop"
    elif (($(recorded checkpoint_step) <= before)); then
        echo "not requeued: this launch made no progress; it needs a longer time limit"
    elif ((requeues >= ${max_requeues:?})); then
        echo "not requeued: that would be more than $max_requeues times; submit it again to go on"
    else
        echo "requeueing, after $requeues earlier requeue(s)"
        # One task of an array has the array's own job id, which would requeue them all.
        local id=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID:-}}
        scontrol requeue "${id:-$SLURM_JOB_ID}"
        return
    fi
    return 75
}
