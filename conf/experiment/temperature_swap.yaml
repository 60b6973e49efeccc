# @package _global_
# The adaptive-gain paper and the observer comparison: the cell at one temperature and the model at another.
defaults:
  - override /cell: samsung_pgf
  - override /profile: dst
  - override /estimators: [adaptive_gain, ekf, luenberger, smo, pi, pid, srckf]
  - override /uncertainty: [temperature_c, model_temperature_c, current_noise_a, voltage_noise_v]

scenarios: {n: 1800}
uncertainty:
  temperature_c: {dist: grid, points: [10, 20, 40]}
  model_temperature_c: {dist: grid, points: [10, 20, 40]}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
