# @package _global_
# A month of driving, parking and charging to 80%. How often must the battery be charged to full?
defaults:
  - override /cell: panasonic_18650pf
  - override /profile: steps
  - override /estimators: [coulomb_ocv, luenberger, ekf, bank_ekf]
  - override /uncertainty: [full_charge_days, trip_scale, plug_in_soc, temperature_c, temperature_ramp_c,
      capacity_scale, capacity_ramp, current_bias_a, current_gain, current_deadband_a, parasitic_a, voltage_bias_v,
      voltage_noise_v]

draw_from_fit: true
initial_soc: 0.8
initial_guess: 0.8
scenarios: {n: 1020}
profile:
  duration_s: 2592000  # 30 days
  steps:
    - Sleep until 7:00 to 8:30
    - Rest for 5 seconds  # the BMS wakes before any load flows
    - Drive random_drive or nedc at 1 to 2C from anywhere for 15 to 40 minutes or until 15%
    - Sleep until 16:30 to 18:30
    - Rest for 5 seconds
    - Drive random_drive or nedc at 1 to 2C from anywhere for 15 to 40 minutes or until 15%
    - chance: 0.25  # an errand
      steps:
        - Sleep for 30 to 90 minutes
        - Rest for 5 seconds
        - Drive dst at 1 to 2C from anywhere for 5 to 20 minutes or until 15%
    - every_days: 7
      steps: [Charge at 0.5C until 4.2V, Hold at 4.2V until C/30]
    - below_soc: 0.6
      steps: [Charge at 0.5C until 80%]
uncertainty:
  full_charge_days: {dist: grid, points: [1, 3, 7, 14, 30]}
  trip_scale: {low: 0.6, high: 1.3}
  plug_in_soc: {low: 0.45, high: 0.75}
  temperature_c: {low: 10, high: 22}
  temperature_ramp_c: {low: -8, high: 8}
  capacity_scale: {dist: normal, mean: 1.0, std: 0.02}
  capacity_ramp: {low: -0.02, high: 0.0}
  current_bias_a: {low: -0.01, high: 0.01}
  current_deadband_a: {low: 0.0, high: 0.02}
  parasitic_a: {low: 0.0, high: 0.001}
  voltage_noise_v: {low: 0.001, high: 0.003}
