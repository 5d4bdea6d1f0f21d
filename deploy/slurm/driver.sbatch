#!/bin/bash
# Runs a study's driver as a job of its own, for sites that allow no long process on a login node. The study file has
# kind = "slurm", so the driver submits the workers. With the environment of surrogate-flows active:
#   sbatch driver.sbatch wing.toml
# Submit it again to continue. Jobs of one --job-name run one after the other, so several can be queued at once.
#SBATCH --job-name=surrogate-driver
#SBATCH --dependency=singleton
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --output=surrogate-driver-%j.log
set -euo pipefail

# Two minutes before the wall time, SIGTERM makes the driver store its results and cancel the workers. To let running
# evaluations finish instead, add --max-time: the wall time less the longest evaluation.
exec surrogate run "$@"
