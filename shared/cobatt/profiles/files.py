"""Reading profiles from files."""

from collections.abc import Iterable
from os import PathLike

import pandas as pd

from cobatt.profiles.model import Profiles
from cobatt.profiles.options import Options


def read_files(paths: Iterable[str | PathLike[str]], options: Options) -> Profiles:
    return read_data(list(paths)[0], "", options)


def read_data(data, name, options) -> Profiles:
    import io

    frame = pd.read_csv(io.BytesIO(data) if isinstance(data, bytes) else data)
    frame["t"] = pd.to_datetime(frame["timestamp"], utc=True).dt.as_unit("s").astype("int64")
    wide = [frame.pivot(index="home", columns="t", values=c) for c in ("load_kw", "solar_kw", "ev_kw")]
    t = wide[0].columns
    return Profiles(tuple(wide[0].index), int(t[0]), int(t[1] - t[0]), *(w.to_numpy() for w in wide))
