# @package _global_
# Nath et al.: a sinusoidal disturbance of up to 5% at 0.27 mHz.
defaults:
  - override /cell: samsung_29e
  - override /profile: pulse
  - override /estimators: [aesmo, aesmo_linear, ukf]
  - override /uncertainty: [disturbance]

initial_soc: 1.0
initial_guess: 0.6
profile: {final_soc: 0.1}
scenarios: {n: 11}
uncertainty:
  disturbance: {dist: grid, low: -0.05, high: 0.05, points: 11}
