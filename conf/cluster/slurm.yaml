# @package _global_
# Each job of a multirun as a task of a Slurm array. Add hydra.launcher.partition=NAME if your site needs one.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    name: socmc
    cpus_per_task: 4
    mem_gb: 4
    timeout_min: 240
    # A job that is pre-empted or runs out of time is queued again, if its task can resume.
    max_num_timeout: 20
    signal_delay_s: 30
    # On Slurm 22.05, srun does not inherit --cpus-per-task, and may bind the job to one core.
    setup:
      - '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK'
    additional_parameters:
      requeue: true
