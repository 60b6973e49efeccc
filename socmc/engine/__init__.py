"""The compiled loop that takes the plant, the sensors, the estimators and the metrics through time, on any device."""
