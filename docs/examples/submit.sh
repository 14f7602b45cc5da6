#!/bin/bash
# submit.sh BIDS_DIR OUTPUT_DIR SHARDS [OPTION...]: an array of participant jobs, then the group job.
# APP is the command that starts bids_app. It must see both folders under their own names.
set -euo pipefail
bids=$(realpath "$1") out=$(realpath -m "$2") shards=$3
mkdir -p "$out/logs/slurm"
if [ -z "${APP:-}" ]; then
    APP="apptainer run --cleanenv bids_app.sif"
    export APPTAINER_BIND="${APPTAINER_BIND:+$APPTAINER_BIND,}$bids:$bids:ro,$out"
fi
export APP
common=(--parsable --cpus-per-task=1 --mem="${MEM:-2G}" --time="${TIME:-2:00:00}" --output="$out/logs/slurm/%x-%j.log")

array=$(sbatch "${common[@]}" --job-name=participants --array="1-$shards" /dev/stdin "$bids" "$out" participant "${@:4}" <<'JOB'
#!/bin/bash
exec $APP "$@" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --mem-mb "$SLURM_MEM_PER_NODE"
JOB
)

# afterany: a recording that failed is listed and left out, and need not hold up the rest.
sbatch "${common[@]}" --job-name=group --dependency="afterany:${array%%;*}" /dev/stdin "$bids" "$out" group "${@:4}" <<'JOB'
#!/bin/bash
exec $APP "$@"
JOB
