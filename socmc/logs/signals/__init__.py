"""What a log's numbers mean: its clock, the sign of its current, and the charge that it moved."""
