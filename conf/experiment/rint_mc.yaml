# @package _global_
# Nath et al.: does the error stay within 5 points when R0 is wrong by up to 20%?
defaults:
  - override /cell: samsung_29e
  - override /profile: pulse
  - override /estimators: [aesmo, luenberger, ekf, ukf]
  - override /uncertainty: [r0_scale]

initial_soc: 1.0
initial_guess: 0.6
profile: {final_soc: 0.1}
scenarios: {n: 10000}
uncertainty:
  r0_scale: {low: 0.8, high: 1.2}
