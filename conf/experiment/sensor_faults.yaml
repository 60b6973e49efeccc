# @package _global_
# Three days of commuting, with one fault in the second morning's drive. How soon is each estimator right again?
defaults:
  - override /cell: panasonic_18650pf
  - override /profile: steps
  - override /estimators: [coulomb_ocv, luenberger, ekf, bank_ekf]
  - override /uncertainty: [fault_time_s, fault_duration_s, temperature_c, temperature_daily_c, self_heating_c_per_w,
      current_bias_a, voltage_bias_v, voltage_noise_v]

draw_from_fit: true
initial_soc: 0.8
initial_guess: 0.8
fault: [current_stuck, voltage_stuck, voltage_spike, voltage_open, temperature_stuck, reboot]
reboot_from: voltage
scenarios: {n: 9216}
profile:
  duration_s: 259200  # 3 days
  steps:
    - Sleep until 7:00
    - Rest for 5 seconds  # the BMS wakes before any load flows
    - Drive random_drive or nedc at 1 to 2C from anywhere for 45 to 60 minutes or until 15%
    - Sleep until 16:30 to 18:30
    - Rest for 5 seconds
    - Drive random_drive or nedc at 1 to 2C from anywhere for 15 to 40 minutes or until 15%
    - Charge at 0.5C until 80%
uncertainty:
  fault_time_s: {low: 111900, high: 113700}  # from 7:05 to 7:35
  fault_duration_s: {dist: loguniform, low: 1, high: 600}
  temperature_c: {low: 5, high: 20}
  temperature_daily_c: {low: 0, high: 5}
  current_bias_a: {low: -0.01, high: 0.01}
  voltage_noise_v: {low: 0.001, high: 0.003}
