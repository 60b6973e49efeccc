"""What is true: the simulated cell or pack, or the measured log that takes its place."""
