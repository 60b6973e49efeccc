"""The results of a fit: the cell with its uncertainty, its errors on the logs, and which test to run next."""
