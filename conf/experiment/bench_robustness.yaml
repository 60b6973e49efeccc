# @package _global_
# After the McMaster SOC benchmark's robustness tests: join a measured log partway, with an offset on the current.
# Give log.path and cell_file.
defaults:
  - override /estimators: [coulomb, luenberger, pi, ekf, ukf, robust_ekf]
  - override /uncertainty: [join_soc, current_bias_a]

task: replay
scenarios: {n: 21}
uncertainty:
  join_soc: {dist: grid, points: [0.9, 0.6, 0.3]}
  current_bias_a: {dist: grid, points: [-0.3, -0.1, -0.05, 0.0, 0.05, 0.1, 0.3]}
