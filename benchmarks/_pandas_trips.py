"""The peer of `ingest_trips`: pandas, given only the columns that it needs. It also runs as a script."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

PICKUP = "tpep_pickup_datetime"
DROPOFF = "tpep_dropoff_datetime"
NEEDED = [PICKUP, DROPOFF, "PULocationID", "DOLocationID", "total_amount"]


def count_with_pandas(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if path.suffix == ".csv":
        trips = pd.read_csv(path, usecols=NEEDED, parse_dates=[PICKUP, DROPOFF])
    else:
        trips = pd.read_parquet(path, columns=NEEDED)
    in_month = trips[PICKUP].between("2024-04-01", "2024-05-01", inclusive="left")
    trips = trips.loc[in_month & (trips[DROPOFF] >= trips[PICKUP]) & (trips["total_amount"] >= 0)]
    by_zone = trips.groupby([trips[PICKUP].dt.floor("5min"), "PULocationID"]).size()
    by_pair = trips.groupby([trips[PICKUP].dt.floor("D"), "PULocationID", "DOLocationID"]).size()
    return by_zone.to_numpy(), by_pair.to_numpy()


if __name__ == "__main__":
    count_with_pandas(Path(sys.argv[1]))
