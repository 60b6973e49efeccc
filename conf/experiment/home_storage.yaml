# @package _global_
# Two winter months of an LFP battery that the sun never fills. How often must the grid charge it to full?
defaults:
  - override /cell: a123_26650
  - override /profile: steps
  - override /estimators: [coulomb_ocv, luenberger, ekf, bank_ekf]
  - override /uncertainty: [full_charge_days, load_scale, capacity_scale, capacity_ramp, current_bias_a, current_gain,
      current_deadband_a, parasitic_a, voltage_bias_v, voltage_noise_v]

draw_from_fit: true
dt_s: 10
initial_soc: 1.0  # it starts full, and knows it
initial_guess: 1.0
scenarios: {n: 1536}
estimators:
  coulomb_ocv: {least_slope_v: 1.0}  # as firmware for LFP does, it reads no SOC from the plateau
profile:
  duration_s: 5184000  # 60 days
  steps:
    - Discharge at 0.1 to 0.4W until 7:00 or until 25%
    - Sleep until 9:00 to 10:00
    - Rest for 10 seconds  # the BMS wakes before any load flows
    - Charge at 0.1 to 1.2W until 14:00 to 15:30 or until 90%
    - every_days: 14
      steps: [Charge at 0.3C until 3.55V, Hold at 3.55V until C/50]
    - Rest for 10 to 60 minutes
    - Discharge at 0.3 to 1W for 2 to 4 hours or until 25%
uncertainty:
  full_charge_days: {dist: grid, points: [1, 2, 4, 7, 14, 60]}
  load_scale: {low: 0.8, high: 1.2}
  capacity_scale: {dist: normal, mean: 1.0, std: 0.01}
  capacity_ramp: {low: -0.01, high: 0.0}
  current_bias_a: {low: -0.002, high: 0.002}
  current_gain: {low: 0.995, high: 1.005}
  current_deadband_a: {low: 0.0, high: 0.02}
  parasitic_a: {low: 0.0, high: 0.0003}
  voltage_bias_v: {low: -0.002, high: 0.002}
  voltage_noise_v: {low: 0.001, high: 0.003}
