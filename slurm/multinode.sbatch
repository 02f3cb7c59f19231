#!/usr/bin/env bash
# One run on several nodes. From the checkout:
#
#     sbatch slurm/multinode.sbatch DECK [--output DIR] [--set KEY=VALUE]...
#
# The run stops by itself before the time limit, with exit status 75. Submit it again to resume.
#SBATCH --job-name=mlsmwf
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail

# Load your site's MPI here.

# The launcher takes this shell's place, so it gets the warning signal and passes it on to the ranks.
exec run/mlsmwf -n "$SLURM_NTASKS" run "$@"
