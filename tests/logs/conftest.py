import pandas as pd
import pytest

from socmc.logs import LogSource, read_log


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "log.dat"
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(LogSource(path, **keys))

    return read
