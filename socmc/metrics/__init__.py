"""What is scored: an estimator's errors, summed while it runs, and the result columns that follow from them."""
