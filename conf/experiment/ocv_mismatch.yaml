# @package _global_
# The adaptive-UKF paper: a four-segment model of the ten-segment cell.
# Add model.cell=null for the matched case.
defaults:
  - override /cell: samsung_22f
  - override /profile: nedc
  - override /estimators: [aukf, asmo]
  - override /uncertainty: [initial_guess, current_noise_a, voltage_noise_v]

initial_soc: 1.0
profile: {final_soc: 0.1}
model: {cell: samsung_22f_coarse}
scenarios: {n: 600}
uncertainty:
  initial_guess: {dist: grid, low: 0.5, high: 1.0, points: 6}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
