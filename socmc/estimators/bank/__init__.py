"""The parts of `bank_ekf`. docs/bank.md gives its equations."""
