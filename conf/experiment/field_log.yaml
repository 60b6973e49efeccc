# @package _global_
# A product's own log, replayed once against an anchored reference. Give log.path, log.soc_column and cell_file.
defaults:
  - override /estimators: [ekf, bank_ekf]
  - override /uncertainty: []

task: replay
reference: anchored
dt_s: 10.0
deadline_s: 3600.0
estimators:
  bms: {method: logged}
