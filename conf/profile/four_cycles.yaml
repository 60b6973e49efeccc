# Four times: DST down to SOC 0.3, then a charge to 0.9.
name: sequence
c_rate: 1.0
duration_s: null
final_soc: null
parts:
  - &down {name: dst, c_rate: 3.0, final_soc: 0.3}
  - &up {name: charge, c_rate: 1.0, final_soc: 0.9}
  - *down
  - *up
  - *down
  - *up
  - *down
  - *up
