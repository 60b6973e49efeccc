# Loads one after another.
name: sequence
c_rate: 1.0  # multiplies the c_rate of every part
duration_s: null  # repeat or cut to this length; null is one pass unless final_soc is set
final_soc: null  # repeat until the nominal cell reaches this SOC
parts: []  # required, as in [{name: dst, final_soc: 0.5}, {name: charge, final_soc: 0.9}]
