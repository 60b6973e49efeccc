# @package _global_
# Twelve cells in series that differ, one of them weak, over three days. What does it take to follow the weakest?
defaults:
  - override /cell: panasonic_18650pf
  - override /profile: steps
  - override /estimators: [ekf]
  - override /uncertainty: [soc_spread, capacity_spread, r0_spread, temperature_spread_c, leak_spread_a,
      voltage_spread_v, weak_capacity_scale, weak_soc_offset, temperature_c, current_bias_a, voltage_noise_v]

draw_from_fit: true
initial_soc: 0.8
initial_guess: 0.7
deadline_s: 1800
scenarios: {n: 4096}
pack:
  series: 12
  method: [mean, each, bar_delta]
  balancing_a: 0.05
profile:
  duration_s: 259200  # 3 days
  steps:
    - Drive random_drive or nedc at 2 to 3C from anywhere for 2 hours or until 15 to 35%
    - Sleep until 18:00 to 22:00
    - Rest for 5 seconds  # the BMS wakes before any load flows
    - Charge at 0.5C until 4.15V
    - Hold at 4.15V until C/10
    - Sleep until 7:00 to 9:00
    - Rest for 5 seconds
uncertainty:
  soc_spread: {low: 0.01, high: 0.03}
  capacity_spread: {low: 0.005, high: 0.02}
  r0_spread: {low: 0.02, high: 0.08}
  temperature_spread_c: {low: 0.5, high: 1.5}
  weak_capacity_scale: {low: 0.92, high: 1.0}
  temperature_c: {low: 15, high: 25}
  current_bias_a: {low: -0.01, high: 0.01}
  voltage_noise_v: {low: 0.001, high: 0.003}
