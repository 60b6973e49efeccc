# @package _global_
# The adaptive-gain paper and the observer comparison: current bias and voltage error.
# The second's 0.5 to 5 A on 58 Ah is 0.04 to 0.43 A here.
defaults:
  - override /cell: samsung_pgf_20c
  - override /profile: dst
  - override /estimators: [adaptive_gain, ekf, luenberger, smo, pi, pid, srckf, robust_ekf]
  - override /uncertainty: [current_bias_a, voltage_noise_damped_v, voltage_bias_v, current_noise_a]

scenarios: {n: 2000}
uncertainty:
  current_bias_a: {dist: grid, points: [0.0, 0.04, 0.1, 0.22, 0.43]}
  voltage_noise_damped_v: {dist: grid, points: [0.005, 0.01, 0.1, 0.2]}
  voltage_bias_v: {dist: fixed, value: 0.004}
  current_noise_a: {dist: fixed, value: 0.01}
