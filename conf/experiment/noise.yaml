# @package _global_
# The adaptive-gain paper and Nath et al.: Gaussian noise of 5% on the current and 1% on the voltage.
defaults:
  - override /cell: samsung_29e
  - override /profile: pulse
  - override /estimators: [aesmo, adaptive_gain, ekf]
  - override /uncertainty: [current_noise_relative, voltage_noise_relative]

initial_soc: 1.0
initial_guess: 0.6
profile: {final_soc: 0.1}
uncertainty:
  current_noise_relative: {dist: fixed, value: 0.05}
  voltage_noise_relative: {dist: fixed, value: 0.01}
