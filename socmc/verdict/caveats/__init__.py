"""The reasons to doubt a verdict. rules.py lists them all."""
