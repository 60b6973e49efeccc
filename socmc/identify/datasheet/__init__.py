"""A cell from what a datasheet has: a table of the OCV, and discharge curves."""
