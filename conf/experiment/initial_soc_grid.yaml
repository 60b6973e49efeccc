# @package _global_
# The observer comparison and the adaptive-UKF paper: convergence from every guess.
# Add profile=nedc for the second's other load.
defaults:
  - override /cell: samsung_22f
  - override /profile: dst
  - override /estimators: [aukf, asmo, luenberger, smo, pi, pid, srckf]
  - override /uncertainty: [initial_guess, current_noise_a, voltage_noise_v]

initial_soc: 1.0
profile: {duration_s: 7200}
scenarios: {n: 2200}
uncertainty:
  initial_guess: {dist: grid, low: 0.0, high: 1.0, points: 11}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
