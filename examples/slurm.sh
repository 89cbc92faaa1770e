#!/bin/sh
# A study as a SLURM job array, and a job that merges its shards once they have all ended.
# Usage: sh slurm.sh study.yaml 20
set -eu
export CONFIG="$1" SHARDS="$2"
name=$(basename "$CONFIG" .yaml)
export OUT="results/$name"

# Each job's own shell expands the variables between the single quotes.
array=$(sbatch --parsable --array="1-$SHARDS" --cpus-per-task=4 --mem=8G --time=04:00:00 --wrap '
  cens-sim run "$CONFIG" --jobs "$SLURM_CPUS_PER_TASK" \
    --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --out "$OUT-shards/$SLURM_ARRAY_TASK_ID"')

# A shard with a failed fit exits with status 1, so this waits for any ending. If a shard ran out
# of time, the merge names it. Run this script again, and each shard carries on where it stopped.
sbatch --dependency="afterany:${array%%;*}" --mem=8G --time=01:00:00 --wrap '
  cens-sim merge "$OUT-shards"/* --out "$OUT"'
