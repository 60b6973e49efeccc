#!/usr/bin/env bash
# Run a sharded sweep on a real, private, single-node Slurm; pre-empt one shard; and compare with the unsplit run.
#
#   sudo apt-get install slurm-wlm && pip install ".[cluster]" && sudo -E env "PATH=$PATH" experiments/slurm/single_node.sh
#
# Everything lives in a temporary folder and on the loopback address, and the daemons are stopped at the end.
set -euo pipefail
if [ "$(hostname)" != localhost ]; then  # Slurm listens on the address of the host's name, so give it one of its own.
    exec unshare --uts bash -c 'hostname localhost && exec "$0"' "$(realpath "$0")"
fi
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
mkdir state spool
trap 'kill $(cat "$work"/*.pid) 2>/dev/null || true' EXIT

head -c 1024 /dev/urandom > munge.key
chmod 600 munge.key
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" --pid-file "$work/munged.pid" \
    --log-file "$work/munged.log" --seed-file "$work/munged.seed"

export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=socmc
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=4096
PartitionName=main Nodes=localhost Default=YES
CONF
slurmctld
slurmd -N localhost
timeout 60 bash -c 'until sinfo -h -o %t | grep -q idle; do sleep 1; done'

study=(estimators=[ekf] scenarios.n=300000 engine.chunk=10000)
socmc "${study[@]}" +cluster=slurm shard.count=3 'shard.index=range(3)' out=sharded \
    hydra.launcher.cpus_per_task=1 hydra.launcher.mem_gb=1 hydra.launcher.timeout_min=10 &
launcher=$!

# Slurm warns a job that it is about to pre-empt with this signal, upon which submitit queues it again.
timeout 120 bash -c 'until ls sharded/results/part-000000000000-* >/dev/null 2>&1; do sleep 0.2; done'
first=$(squeue -h -r -t running -o %i | grep '_0$')
scancel --signal=USR2 "$first"
echo "Pre-empted $first with $(ls sharded/results | wc -l) of 30 parts written."
wait "$launcher"
grep -h "Requeued job" outputs/multirun/*/.submitit/*/*.out

socmc "${study[@]}" out=whole > /dev/null
python - <<'PYTHON'
import pandas as pd

pd.testing.assert_frame_equal(pd.read_parquet("sharded/results"), pd.read_parquet("whole/results"), rtol=1e-5)
pd.testing.assert_frame_equal(pd.read_parquet("sharded/summary.parquet"), pd.read_parquet("whole/summary.parquet"))
print("The shards' union equals the unsplit run.")
PYTHON
