"""`task=gain_map`, which runs a grid of gains on the same scenarios. run.py calls the other modules."""
