"""What a log's numbers mean: its clock and its gaps, the sign of its current, and the charge that it moved."""
