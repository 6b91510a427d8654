import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    def save(columns, name="trips.csv", **options):
        frame = pd.DataFrame(columns)
        path = tmp_path / name
        frame.to_parquet(path) if name.endswith("parquet") else frame.to_csv(path, index=False, **options)
        return path

    return save
