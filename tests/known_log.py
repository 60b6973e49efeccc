"""One small log, which the reader's tests write in many ways."""

import numpy as np
import pandas as pd

TIME = np.arange(40) * 90.0
STEP = np.arange(40) // 10 + 1
CURRENT = np.repeat([0, 1.25, 0, -0.5], 10)  # Discharge positive.
VOLTAGE = 3.875 - 0.0625 * CURRENT
NAMES = ["Time (s)", "Voltage (V)", "Current (A)"]
START = pd.Timestamp("2024-02-01 23:30")
STAMPS = START + pd.to_timedelta(TIME, "s")


def frame(time=TIME, voltage=VOLTAGE, current=-CURRENT, names=NAMES, **more):
    return pd.DataFrame({**dict(zip(names, (time, voltage, current))), **more})


def assert_known(log):
    np.testing.assert_allclose(log.time_s - log.time_s[0], TIME, atol=1e-5)
    np.testing.assert_allclose(log.voltage_v, VOLTAGE)
    np.testing.assert_allclose(log.current_a, CURRENT)
