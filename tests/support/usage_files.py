"""Small usage files in each layout."""

import io
import zipfile

import numpy as np
import openpyxl

from cobatt.profiles import read_profiles

LA = "America/Los_Angeles"


def read(folder, content, name="usage.csv", **options):
    """Profiles from text, bytes or a list of lines."""
    content = "\n".join(content) + "\n" if isinstance(content, list) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_profiles(path, **{"timezone": LA} | options)


def kwh(profiles, channel="load"):
    return float(np.nansum(getattr(profiles, f"{channel}_kw")) * profiles.step_s / 3600)


def noted(profiles, *words):
    return any(all(word in note for word in words) for note in profiles.notes)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def green_button(*meter_readings, start=1_709_280_000, seconds=3600):
    """A feed with a MeterReading for each (usage point, ReadingType fields, values)."""
    entries = []
    for number, (point, fields, values) in enumerate(meter_readings):
        path, kind = f"/UsagePoint/{point}/MeterReading/{number}", f"/ReadingType/{number}"
        described = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        readings = "\n".join(
            f"<IntervalReading><timePeriod><duration>{seconds}</duration>"
            f"<start>{start + seconds * index}</start></timePeriod><value>{value}</value></IntervalReading>"
            for index, value in enumerate(values)
        )
        entries += [
            f'<link rel="self" href="{path}"/><link rel="related" href="{kind}"/><MeterReading/>',
            f'<link rel="up" href="{path}/IntervalBlock"/><IntervalBlock>{readings}</IntervalBlock>',
            f'<link rel="self" href="{kind}"/><ReadingType>{described}</ReadingType>',
        ]
    return '<?xml version="1.0"?>\n<feed>' + "\n".join(f"<entry>{e}</entry>" for e in entries) + "</feed>"
