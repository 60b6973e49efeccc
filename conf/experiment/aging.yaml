# @package _global_
# The adaptive-gain paper and Nath et al.: capacity fades and resistance grows; the model stays new.
defaults:
  - override /cell: samsung_pgf_20c
  - override /profile: dst
  - override /estimators: [adaptive_gain, ekf, aesmo, joint_ekf, robust_ekf]
  - override /uncertainty: [soh, current_noise_a, voltage_noise_v]

profile: {duration_s: 7200}
scenarios: {n: 1400}
uncertainty:
  soh: {dist: grid, points: [0.8, 0.85, 0.9, 0.94, 0.97, 0.99, 1.0]}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
