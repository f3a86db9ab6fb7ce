#!/usr/bin/env bash
# One array task for each subject of a BIDS dataset. All write into one derivative.
#
#   sbatch --array=0-39 slurm_job.sh DATASET    # for 40 subjects
#
# The command keeps to the CPUs that SLURM grants. A task that is requeued carries on.
#SBATCH --job-name=mri-denoise
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=00:30:00
#SBATCH --requeue
set -euo pipefail
dataset=${1:?usage: sbatch --array=0-N slurm_job.sh DATASET}

subjects=("$dataset"/sub-*/)
subject=${subjects[$SLURM_ARRAY_TASK_ID]}
# A report of its own, or each task would replace the study's report with one of its subject.
mri-denoise denoise "$subject" --config best-quality --resume \
    --report "reports/$(basename "$subject").json"
