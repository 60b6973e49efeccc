format_version: 3
name: samsung_pgf_20c
source: >-
  Paper A, its Samsung cell at 20 degrees C.
capacity_ah: 5
cutoff_v: 2.75
measured_at_c: 20
ocv:
  polynomial: [3.475, 2.786, -11.593, 23.078, -20.28, 6.713]
r0_ohm: 0.121
rc:
  - r_ohm: 0.052
    c_f: 4542
  - r_ohm: 0.005
    c_f: 52577
