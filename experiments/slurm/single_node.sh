#!/usr/bin/env bash
# Run one sweep serially, with joblib and on a real Slurm, and check that the scores are equal.
#
#     sudo env "PATH=$PATH" experiments/slurm/single_node.sh
#
# Needs root, `spdlearn` on the PATH, and Debian's slurm-wlm and munge. The cluster is this machine
# alone. Its daemons listen on loopback, keep their state in a temporary folder, and stop at the end.
set -euo pipefail

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
mkdir state spool
stop() {
  jobs -p | xargs --no-run-if-empty kill
  wait
  echo "The results and the logs are in $work"
}
trap stop EXIT

export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=spdlearn
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc --all) RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile=munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2> munged.log &
sleep 1
# The daemons bind to the address of the host's name, so they get one of their own: localhost.
as_localhost() { exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@"; }
as_localhost slurmctld -D > slurmctld.log 2>&1 &
as_localhost slurmd -D -N localhost > slurmd.log 2>&1 &
for _ in $(seq 30); do
  [[ $(sinfo --noheader --format=%T 2> /dev/null) == idle ]] && break
  sleep 1
done
sinfo

sweep=(-m model=cnn_spdnet,spdnet,tangent_lr seed=0,1 interpret=false report=false)
spdlearn "${sweep[@]}" out=slurm hydra/launcher=slurm hydra.launcher.cpus_per_task=1
scontrol show jobs | grep -o 'JobState=[A-Z]*' | sort | uniq -c
spdlearn "${sweep[@]}" out=joblib hydra/launcher=laptop > /dev/null
spdlearn "${sweep[@]}" out=serial > /dev/null
for scores in serial/*/scores.csv; do
  cmp "$scores" "joblib/${scores#serial/}"
  cmp "$scores" "slurm/${scores#serial/}"
  echo "equal: ${scores#serial/}"
done
