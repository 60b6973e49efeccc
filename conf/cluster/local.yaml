# @package _global_
# Each job of a multirun in a process of its own on this machine, all at once. They share its cores and GPUs.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  mode: MULTIRUN
  launcher:
    timeout_min: 1440
  callbacks:
    gpus:
      _target_: socmc.cli.local_gpus.NoteGpus
