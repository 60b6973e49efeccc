# @package _global_
# The adaptive-UKF paper: the true R0 from 0.2 to 2 times the model's.
defaults:
  - override /cell: samsung_22f
  - override /profile: dst
  - override /estimators: [aukf, asmo]
  - override /uncertainty: [r0_scale, current_noise_a, voltage_noise_v]

initial_soc: 1.0
initial_guess: 1.0
profile: {duration_s: 7200}
scenarios: {n: 2000}
uncertainty:
  r0_scale: {dist: grid, low: 0.2, high: 2.0, points: 10}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
