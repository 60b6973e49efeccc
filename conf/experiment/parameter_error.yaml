# @package _global_
# The EKF review: the model's parameters are 0.8 of the true ones, and its guess 0.75 of the true SOC.
defaults:
  - override /cell: hysteresis_18650
  - override /profile: dst
  - override /estimators: [ekf, joint_ekf, two_stage_ekf, enhanced_ekf]
  - override /uncertainty: [r0_scale, r1_scale, c1_scale, capacity_scale, hysteresis_rate_scale, current_noise_a, voltage_noise_v]

initial_soc: 0.95
initial_guess: 0.7125
deadline_s: 1800
profile: {final_soc: 0.35}
scenarios: {n: 1000}
uncertainty:
  capacity_scale: {dist: fixed, value: 0.8}  # The parameter is dt / 3600 Q.
  r0_scale: {dist: fixed, value: 1.25}
  r1_scale: {dist: fixed, value: 1.25}
  c1_scale: {dist: fixed, value: 1.25}
  hysteresis_rate_scale: {dist: fixed, value: 1.25}
  current_noise_a: {dist: fixed, value: 0.01}
  voltage_noise_v: {dist: fixed, value: 0.002}
