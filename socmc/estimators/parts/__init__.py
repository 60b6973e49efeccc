"""What several estimators share. None of these files defines an estimator that can be selected."""
