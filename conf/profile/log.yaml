# The current of the log that the log.* keys name, as the load of the simulated cell.
name: log
c_rate: 1.0  # the peak
keep_amperes: false  # true takes the measured amperes as they are, whatever c_rate says
as_logged: null  # true also takes its start and temperature, and ignores the cut-off, as a replay does
duration_s: null  # repeat or cut to this length; null is one pass unless final_soc is set
final_soc: null  # repeat until the nominal cell reaches this SOC
