# @package _global_
# As slurm, with a GPU for each job. A job that finds none stops rather than run on the CPU.
defaults:
  - slurm

engine:
  platform: gpu
hydra:
  launcher:
    gpus_per_node: 1
    mem_gb: 16
