"""What is measured: the readings of the true cell, and the faults that are injected into them."""
