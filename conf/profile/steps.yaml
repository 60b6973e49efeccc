# Steps in words, which each scenario goes through as its own cell responds. See docs/guides/duty.md.
name: steps
steps: []  # required, as in ["Discharge at 1C until 3.0V", "Sleep for 8 hours"]
repeat: null  # passes; null is one, unless duration_s is set
duration_s: null  # repeat or cut to this length, sleep included
c_rate: 1.0  # the peak of a built-in load that is driven without an "at"
loads: null  # loads with keys of their own, as in {city: {name: drive, path: udds.csv}}
longest_step_s: null  # for a step without a length; null is a day, or longer if its rate is slow
