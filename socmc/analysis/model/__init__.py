"""`task=analyze`, which is about the estimators' model of the cell. analyze.py calls the other modules."""
