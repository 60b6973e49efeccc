# @package _global_
# Does the example firmware hold ±5 points in a device that works for five minutes and then rests for ten?
defaults:
  - override /cell: panasonic_18650pf
  - override /profile: pulse
  - override /estimators: [ekf]
  - override /uncertainty: [temperature_c, current_bias_a, voltage_bias_v, soh]

estimators:
  gauge:
    method: c
    sources: [examples/firmware/gauge.c, examples/firmware/adapter.c]
    parameters: {rest_s: 30}

draw_from_fit: true
profile: {c_rate: 1.0, pulse_s: 300, rest_s: 600, final_soc: 0.3}
deadline_s: 900
scenarios: {n: 4096}
uncertainty:
  temperature_c: {low: -5, high: 30}
  current_bias_a: {low: -0.02, high: 0.02}
  soh: {low: 0.95, high: 1.0}
