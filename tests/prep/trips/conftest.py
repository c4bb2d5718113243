import json

import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    """Write bytes, text, a frame as CSV or anything else as JSON, and return the path."""

    def write(content, name="trips.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, lineterminator="\n")
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
