"""Load, solar and EV profiles: reading the usage files that people have.

`files` opens each file and unpacks it with `formats`. Three steps follow: `table` finds what each column
holds, `clock` places the rows in time, and `grid` joins the `readings` of all files into one `Profiles`
(`model`). `options` are what a user can add, `limits` bound the work, `generated` invents a street, and
`ambient` reads air temperatures.

The readers load on first use, because most services need only the model.
"""

from collections.abc import Iterable
from os import PathLike

from cobatt.profiles.model import Profiles
from cobatt.profiles.options import DateOrder, Options, Units

__all__ = ["DateOrder", "Profiles", "Units", "read_profiles", "read_upload"]


def read_profiles(
    source: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    timezone: str | None = None,
    units: Units | None = None,
    date_order: DateOrder | None = None,
) -> Profiles:
    """Read a file, a folder, or several of either. A file that names no home is one, named after it.

    Args:
        source: CSV, xlsx or Green Button XML, plain, gzipped or zipped.
        timezone: The clock of timestamps that carry no UTC offset.
        units: The unit of columns whose headings give none.
        date_order: Whether 01/02/2024 is day first (`dmy`) or month first, where the file leaves it open.

    Returns:
        Mean kW at the file's own interval, with NaN in each gap. Its `notes` report the gaps, and
        anything else that the user should know.

    Raises:
        InputError: The message names the file, the line and, where an option settles it, the option.
    """
    from cobatt.profiles.files import read_files

    paths = [source] if isinstance(source, str | PathLike) else list(source)
    return read_files(paths, Options(timezone, units, date_order))


def read_upload(
    data: bytes,
    *,
    home: str,
    timezone: str,
    units: Units | None = None,
    date_order: DateOrder | None = None,
) -> Profiles:
    """Read one home's profile from a request's body, under an upload's tighter limits.

    A file of several homes must name `home` among them. Messages name query parameters.
    """
    from cobatt.profiles.files import read_data

    return read_data(data, home, Options(timezone, units, date_order, upload=True))
