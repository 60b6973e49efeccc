"""The drawing of the figures. Every module here but palette.py imports Matplotlib."""
