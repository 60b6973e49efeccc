format_version: 3
name: samsung_pgf_40c
source: >-
  Paper A, its Samsung cell at 40 degrees C.
capacity_ah: 5
cutoff_v: 2.75
measured_at_c: 40
ocv:
  polynomial: [3.498, 2.108, -8.113, 16.034, -13.941, 4.579]
r0_ohm: 0.109
rc:
  - r_ohm: 0.018
    c_f: 5865
  - r_ohm: 0.002
    c_f: 84719
