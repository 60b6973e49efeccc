# Every key is described in docs/reference/keys.md, which `make reference` generates.
# A comment just above a key is that key's meaning there. A key without one has the docstring of its dataclass field.
defaults:
  - dataclass_keys
  - _self_
  # The true cell, by the name of a built-in cell. `socmc --help` lists the names.
  - cell: samsung_pgf_20c
  # The load to simulate, by its name.
  - profile: dst
  # The estimators to test, as a list of names such as `'estimators=[ekf,pid]'`.
  - estimators: [ekf, luenberger]
  # The factors to draw for each scenario, as a list of names. `'uncertainty=[]'` selects none. A factor takes the place
  # of the plain key that has the same name.
  - uncertainty: [r0_scale, current_bias_a]
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# What to do: `sweep`, `replay`, `qualify`, `convert`, `identify`, `import`, `validate`, `tune`, `gain_map`,
# `sensitivity`, `worst_case`, `failure`, `analyze`, `export`, `report`, `compare`, `reproduce` or `check_gpu`.
task: sweep
# The heading of the report. With `null`, it is the name of the experiment or of the task.
title: null
# The folder to write in. With `null`, it is `outputs/<experiment or task>/<time>`. If the folder holds the same sweep,
# that sweep is resumed. A folder that holds a different run is refused.
out: null
# Whether to replace the run that is stored in `out`, even if it is the same run. Your own files there are kept. A
# folder that holds files but no run is still refused.
overwrite: false
seed: 0
precision: float32
# The path of a `cell.yaml`. It takes precedence over `cell`.
cell_file: null
# The path of a `gains.yaml`, or of a folder of tunings. Its gains replace those of the estimators that it names.
gains_file: null
# Whether to add everything that the cell's fit is unsure of to `uncertainty`. A qualification adds it unless you set
# this key to `false`.
draw_from_fit: false
dt_s: 1.0
sample_period_s: null
# The true SOC at the first sample, from 0 to 1. In a simulation, `null` means 0.9. For a log, `null` means that socmc
# finds the start. For a log it may also be `rest`, which reads the SOC from the first voltage, or `peak`, which says
# that the cell is full at the log's fullest point.
initial_soc: null
initial_guess: 0.7
reference: count
temperature_c: 25.0
model_temperature_c: null
score: estimate
band: 0.05
deadline_s: 600.0

# The kind of fault that each scenario has: `current_stuck`, `voltage_stuck`, `temperature_stuck`, `voltage_spike`,
# `voltage_open` or `reboot`. With a list of kinds, the kinds take turns. With `null`, there is no fault.
fault: null
fault_time_s: null
fault_duration_s: null
fault_spike_v: null
reboot_from: null
save_every_s: null

estimators: {}
uncertainty: {}

scenarios:
  # The number of scenarios. It is rounded up to a multiple of the number of grid points. In a qualification it is the
  # number in each situation. The default there is 2,048, or 128 if a Python function takes part, or more on a GPU.
  n: 10000
  sampler: random
  # The index of one scenario, counted from 0. Only that scenario is run, with its trace and the files for debugging it.
  only: null
  # With `scenarios.only`: values that take the place of the scenario's drawn factors, as in `'scenarios.at={soh:0.8}'`.
  at: null

model:
  # The name of a built-in cell that the estimators get in place of the true cell. The other keys of `model` then
  # simplify this cell.
  cell: null
  # The path of a `cell.yaml` that the estimators get in place of the true cell. It takes precedence over `model.cell`.
  cell_file: null
  rc_pairs: null
  hysteresis: true
  ocv_segments: null
  frozen_soc: null

# The column of the results that the tasks `sensitivity`, `worst_case` and `failure` study. It can be any error of SOC,
# `iae`, `ise`, `convergence_time_s`, `settling_time_s`, `recovery_time_s` or `voltage_rmse_v`.
metric: max_abs_error_after_deadline

worst_case:
  # A factor with a normal distribution ranges over this many standard deviations on each side of its mean.
  sigmas: 5.0
  # The number of rounds of the search, which uses a swarm of 256 particles.
  rounds: 120

failure:
  # A scenario fails if its `metric` is above this value. With `null`, the value is `band`. You must give it if the
  # metric is not an error of SOC.
  threshold: null
  # The number of scenarios in each level of the subset simulation.
  samples: 20000

gain_map:
  # The axes of the grid, as in `'gain_map.axes=[{gain:ekf.r,low:1e-5,high:1e-1}]'`. All must be gains of one estimator.
  axes: []
  # Whether each point runs in all the situations of a qualification, with 128 scenarios in each by default. It is
  # `true`, `false` or `auto`. `auto` means `true` if any key of `envelope` is set.
  situations: auto

export:
  # Whether the C functions take a temperature even if the cell does not depend on it. One calling program then suits
  # every export.
  always_temperature: false

import:
  # The other tool's file: a MAT file with Plett's ESC struct or Simscape's tables, thevenin's YAML, or PyBaMM's JSON.
  path: null
  # The temperature, in °C, at which socmc reads the values that its cells cannot vary with temperature, such as the
  # capacity.
  temperature_c: 25.0
  # The name of the struct or the variable to read, if the file has several circuits.
  struct: null
  # The cell's name. With `null`, it is the model's own name, or else the file's name.
  name: null
  # Whether socmc may run a Python file, or a formula that is more than arithmetic.
  run_code: false

compare:
  # The folders of two or more runs, or one folder that holds several runs. Each run is compared with the first.
  runs: []

reproduce:
  # The folder of the run to repeat.
  run: null
  # Whether socmc may run code that is stored with that run. Read the code first.
  run_code: false

tune:
  # Measured logs to tune on. The factors then act as errors that are added to the logs. `log.path` counts as one more
  # log.
  logs: []
  # Measured logs for the final scores. They take no part in the search. Without them, the test set has only new draws
  # of the factors and new starts.
  test_logs: []
  # Whether to tune on the simulated cell too: `true`, `false` or `auto`. `auto` means `true` if there are no logs to
  # tune on. The simulation and each log have the same weight.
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
