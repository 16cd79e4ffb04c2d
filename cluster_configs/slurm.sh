#!/bin/bash
# Runs one raysamplers command on a Ray cluster that lasts as long as the Slurm job:
#
#   sbatch slurm.sh fit ratings.csv --clusters 5 --out run
#
# Submit it from an environment in which raysamplers is installed. Ray listens on the nodes' own addresses,
# behind a token that only this job knows, and has no dashboard. Slurm ends Ray when the job ends.
#SBATCH --job-name=raysamplers
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=02:00:00
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
address_of() { getent ahostsv4 "$1" | awk 'NR == 1 { print $1 }'; }
port=$((20000 + SLURM_JOB_ID % 10000))
export RAY_ADDRESS
RAY_ADDRESS="$(address_of "${nodes[0]}"):$port"

# A head without this file in its home folder queries cloud metadata addresses.
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
echo '{}' >"$home/ray_bootstrap_config.yaml"
# Under that home, Python must still find the user's packages and caches.
PYTHONUSERBASE=$(python -c 'import site; print(site.getuserbase())')
export PYTHONUSERBASE XDG_CACHE_HOME="${XDG_CACHE_HOME:-$HOME/.cache}"

start() {
    local node=$1
    shift
    # srun does not inherit --cpus-per-task in every version of Slurm.
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$node" "$@" --block \
        --num-cpus="$SLURM_CPUS_PER_TASK" --node-ip-address="$(address_of "$node")" &
}
start "${nodes[0]}" env -u RAY_ADDRESS HOME="$home" ray start --head --port="$port" --include-dashboard=False
for node in "${nodes[@]:1}"; do
    start "$node" ray start --address="$RAY_ADDRESS"
done

timeout 600 python - "${#nodes[@]}" <<'PYTHON'
import sys, time
import ray

ray.init()
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(1)
PYTHON

raysamplers "$@"
