# @package _global_
# The observer comparison: a sample every 10 s over four cycles of discharge and charge.
defaults:
  - override /cell: samsung_22f
  - override /profile: four_cycles
  - override /estimators: [luenberger, smo, pi, pid, srckf]
  - override /uncertainty: [current_bias_a, current_noise_a, voltage_noise_v]

sample_period_s: 10
deadline_s: 1800
scenarios: {n: 2000}
uncertainty:
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
