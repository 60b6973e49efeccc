# Every key is described in docs/reference/command.md.
defaults:
  - dataclass_keys
  - _self_
  - cell: samsung_pgf_20c
  - profile: dst
  - estimators: [ekf, luenberger]
  - uncertainty: [r0_scale, current_bias_a]
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

task: sweep
title: null
out: null
overwrite: false
seed: 0
precision: float32
cell_file: null
gains_file: null
draw_from_fit: false
dt_s: 1.0
sample_period_s: null
initial_soc: null
initial_guess: 0.7
reference: count
temperature_c: 25.0
model_temperature_c: null
score: estimate
band: 0.05
deadline_s: 600.0

fault: null
fault_time_s: null
fault_duration_s: null
fault_spike_v: null
reboot_from: null
save_every_s: null

estimators: {}
uncertainty: {}

scenarios:
  n: 10000
  sampler: random
  only: null
  at: null

model:
  cell: null
  cell_file: null
  rc_pairs: null
  hysteresis: true
  ocv_segments: null
  frozen_soc: null

metric: max_abs_error_after_deadline

worst_case:
  sigmas: 5.0
  rounds: 120

failure:
  threshold: null
  samples: 20000

gain_map:
  axes: []
  situations: auto

export:
  always_temperature: false

import:
  path: null
  temperature_c: 25.0
  struct: null
  name: null
  run_code: false

compare:
  runs: []

reproduce:
  run: null
  run_code: false

tune:
  logs: []
  test_logs: []
  simulate: auto

hydra:
  # socmc makes its own folders, and only once the input has been checked.
  run:
    dir: .
  output_subdir: null
  sweep:
    dir: outputs/multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${hydra.job.num}
  job:
    chdir: false
