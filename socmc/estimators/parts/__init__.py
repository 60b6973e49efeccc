"""What several estimators share. No method is defined here."""
