"""`task=compare`, which sets stored runs side by side. compare.py calls the other modules."""
