# @package _global_
# Every estimator under a mix of cell, temperature, ageing and sensor errors.
defaults:
  - override /cell: samsung_pgf
  - override /profile: dst
  - override /estimators: [coulomb, coulomb_ocv, luenberger, smo, pi, pid, adaptive_gain, asmo, aesmo, ekf, ukf, aukf,
      srckf, joint_ekf, two_stage_ekf, enhanced_ekf, robust_ekf, bank_ekf, particle]
  - override /uncertainty: [initial_soc, initial_guess, r0_scale, r1_scale, c1_scale, capacity_scale, soh, r0_ramp,
      ocv_offset_v, ocv_tilt_v, temperature_c, temperature_bias_c, current_bias_a, voltage_bias_v, current_noise_a,
      voltage_noise_v, current_gain, voltage_quantum_v, voltage_dropout, load_scale, prior_load]

deadline_s: 1800
scenarios: {n: 2048, sampler: sobol}
uncertainty:
  initial_soc: {low: 0.6, high: 0.95}
  initial_guess: {low: 0.5, high: 1.0}
  r0_scale: {dist: normal, mean: 1.0, std: 0.05}
  capacity_scale: {dist: normal, mean: 1.0, std: 0.02}
  soh: {low: 0.9, high: 1.0}
  r0_ramp: {low: -0.05, high: 0.05}
  load_scale: {low: 0.5, high: 1.0}
  prior_load: {low: -0.1, high: 0.1}
