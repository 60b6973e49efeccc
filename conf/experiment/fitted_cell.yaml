# @package _global_
# A cell from task=identify under all that its fit does not know. Give yours with cell_file.
# With profile=log and profile.keep_amperes=true it predicts a replay of that log, and adds no bias.
defaults:
  - override /cell: panasonic_18650pf
  - override /estimators: [luenberger, pi, ekf, robust_ekf]
  - override /uncertainty: [r0_scale, r1_scale, c1_scale, ocv_offset_v, model_error_v, current_bias_a]

draw_from_fit: true
scenarios: {n: 2000}
uncertainty:
  r0_scale: {dist: fitted}
  r1_scale: {dist: fitted}
  c1_scale: {dist: fitted}
  ocv_offset_v: {dist: fitted}
  model_error_v: {dist: fitted}
