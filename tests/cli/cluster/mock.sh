#!/bin/sh
# Stands in for sbatch, squeue, scancel and scontrol, by the name that it is called under. Its state is in $MOCK:
#
#   JOB_TASK.task   the task's state, name and reason, as squeue prints them
#   calls           a line for each array that was accepted, with sbatch's arguments
#   before-NAME     if a test has written it, shell that is run first by that command or, as `before-task`, by a task
hook() { if [ -e "$MOCK/before-$1" ]; then . "$MOCK/before-$1"; fi; }
state() { echo "$1|$name|${2:-None}" > "$MOCK/$id.new" && mv "$MOCK/$id.new" "$MOCK/$id.task"; }
is_cancelled() { [ -e "$MOCK/$id.cancelled" ]; }

run_task() {
  state RUNNING
  hook task
  is_cancelled && return
  if SLURM_ARRAY_TASK_ID=$task sh "$script"; then state COMPLETED; else state FAILED; fi
}

command=${0##*/}
for script; do
  case $script in
    --array=*) last=${script##*-} ;;
    --job-name=*) name=${script#*=} ;;
  esac
done
hook "$command"
case $command in
  scontrol) echo "MaxArraySize            = 4" ;;
  sbatch)
    [ "$last" -lt 4 ] || { echo "sbatch: error: Invalid job array specification" >&2; exit 1; }
    echo "$*" >> "$MOCK/calls"
    job=$(($(wc -l < "$MOCK/calls")))
    for task in $(seq 0 "$last"); do
      id=${job}_$task
      state PENDING
      (exec < /dev/null > /dev/null 2>&1 && run_task) &
    done
    echo "$job"
    ;;
  squeue)
    for file in "$MOCK"/*.task; do
      id=${file##*/}
      if [ -e "$file" ]; then echo "${id%.task}|$(cat "$file")"; fi
    done
    ;;
  scancel)
    for job; do
      for file in "$MOCK/$job".task "$MOCK/$job"_*.task; do
        id=${file##*/} && id=${id%.task}
        if grep -qs '^PENDING\|^RUNNING' "$file"; then
          name=$(cut -d '|' -f 2 "$file") && touch "$MOCK/$id.cancelled" && state CANCELLED
        fi
      done
    done
    ;;
esac
