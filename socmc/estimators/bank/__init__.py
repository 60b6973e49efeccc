"""The parts of `bank_ekf`. docs/explanations/estimators/bank.md gives its equations."""
