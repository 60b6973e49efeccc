# @package _global_
# Four months of daily use, in which a used cell loses up to a tenth more of its capacity. Which estimator learns that?
defaults:
  - override /cell: panasonic_18650pf
  - override /profile: steps
  - override /estimators: [ekf, joint_ekf, bank_ekf]
  - override /uncertainty: [soh, capacity_ramp, r0_ramp, trip_scale, temperature_c, current_bias_a, current_gain,
      voltage_bias_v, voltage_noise_v]

draw_from_fit: true
dt_s: 5
initial_soc: 0.8
initial_guess: 0.8
deadline_s: 259200  # the estimators have three days to learn the cell
scenarios: {n: 256}
profile:
  duration_s: 10368000  # 120 days
  steps:  # the cell is never full and never empty
    - Sleep until 7:00 to 8:30
    - Rest for 10 seconds  # the BMS wakes before any load flows
    - Drive dst or nedc at 1 to 2C from anywhere for 30 to 60 minutes or until 20%
    - Sleep until 16:30 to 18:30
    - Rest for 10 seconds
    - Drive dst or nedc at 1 to 2C from anywhere for 30 to 60 minutes or until 20%
    - below_soc: 0.6
      steps: [Charge at 0.5C until 85% or 4.2V]
uncertainty:
  soh: {low: 0.85, high: 0.95}
  capacity_ramp: {low: -0.1, high: -0.05}
  r0_ramp: {low: 0.1, high: 0.3}
  trip_scale: {low: 0.7, high: 1.3}
  temperature_c: {low: 10, high: 30}
  current_bias_a: {low: -0.005, high: 0.005}
  current_gain: {low: 0.995, high: 1.005}
  voltage_bias_v: {low: -0.002, high: 0.002}
  voltage_noise_v: {low: 0.001, high: 0.003}
