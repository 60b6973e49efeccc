# @package _global_
# Tune three estimators against a wrong R0, a biased current and a noisy voltage.
defaults:
  - override /estimators: [luenberger, pid, ekf]
  - override /uncertainty: [r0_scale, current_bias_a, voltage_noise_v]

task: tune
