# @package _global_
# The observer comparison: a damped swing of 80% in each R and C in turn.
defaults:
  - override /cell: samsung_22f
  - override /profile: dst
  - override /estimators: [luenberger, smo, pi, pid, srckf]
  - override /uncertainty: [swing_target, r0_swing, r1_swing, c1_swing, r2_swing, c2_swing]

initial_guess: 0.9
scenarios: {n: 5}
uncertainty:
  swing_target: {dist: grid, low: 0, high: 4, points: 5}
  r0_swing: {dist: fixed, value: 0.8}
  r1_swing: {dist: fixed, value: 0.8}
  c1_swing: {dist: fixed, value: 0.8}
  r2_swing: {dist: fixed, value: 0.8}
  c2_swing: {dist: fixed, value: 0.8}
