format_version: 1
name: samsung_pgf
source: >-
  Paper A, its Samsung cell at three temperatures as one table.
capacity_ah: 5
cutoff_v: 2.75
ocv:
  temperature_c: [10, 20, 40]
  curves:
    - polynomial: [3.416, 4.074, -20.328, 49.8, -61.0, 36.91, -8.7]
    - polynomial: [3.475, 2.786, -11.593, 23.078, -20.28, 6.713]
    - polynomial: [3.498, 2.108, -8.113, 16.034, -13.941, 4.579]
r0_ohm: {temperature_c: [10, 20, 40], values: [0.126, 0.121, 0.109]}
rc:
  - r_ohm: {temperature_c: [10, 20, 40], values: [0.063, 0.052, 0.018]}
    c_f: {temperature_c: [10, 20, 40], values: [3964, 4542, 5865]}
  - r_ohm: {temperature_c: [10, 20, 40], values: [0.006, 0.005, 0.002]}
    c_f: {temperature_c: [10, 20, 40], values: [30480, 52577, 84719]}
