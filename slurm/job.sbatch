#!/usr/bin/env bash
# From the checkout: sbatch slurm/job.sbatch DECK
#
# Load your site's MPI and run `run/mlsmwf --version` once beforehand, where PyPI can be reached.
# If the time runs out, submit the job again: it reuses the finished stages.
#SBATCH --job-name=mlsmwf
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail

exec run/mlsmwf -n "$SLURM_NTASKS" run "${1:?name a deck}"
