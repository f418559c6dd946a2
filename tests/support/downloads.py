"""One home's meter, written as each utility or monitor writes it."""

import random
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Interval(NamedTuple):
    start: datetime
    end: datetime
    bought: float
    sold: float
    """In kWh, like `bought`. At most one of the two is not zero."""

    @property
    def hours(self):
        return (self.end.timestamp() - self.start.timestamp()) / 3600


def intervals(first, count, minutes, zone, seed=0):
    clock, rng = ZoneInfo(zone), random.Random(seed)
    opening = datetime.fromisoformat(first).replace(tzinfo=clock).astimezone(UTC)
    edges = [(opening + timedelta(minutes=minutes * n)).astimezone(clock) for n in range(count + 1)]
    nets = [rng.randrange(-99, 200) / 100 for _ in range(count)]
    return [Interval(edges[n], edges[n + 1], max(0, net), max(0, -net)) for n, net in enumerate(nets)]


def _span(row):
    return f"{row.start:%Y-%m-%d %H:%M:%S}\N{NO-BREAK SPACE}to {row.end:%Y-%m-%d %H:%M:%S}"


def sce_blocks(rows):
    yield from ("Energy Usage Information", "Meter Reading Information", "")
    for day, group in groupby(rows, lambda row: row.start.date()):
        day_rows = list(group)
        for way, field in (("Delivered", "bought"), ("Received", "sold")):
            yield f'"Data for period starting: {day} 00:00:00  for 24 hours"'
            yield f"Energy  {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality"
            yield from (f'"{_span(row)}","{getattr(row, field):.3f}",""' for row in day_rows)
            yield ""


def smarthub(rows):
    for value in (lambda row: -row.sold, lambda row: row.bought, lambda row: row.bought - row.sold):
        yield from (" ==========", " Meter Reading Information")
        yield " Energy consumption time period,Usage(Real energy in kilowatt-hours),Events occurred"
        yield from (f" {r.start:%Y-%m-%d %H:%M} to {r.end:%Y-%m-%d %H:%M},{value(r):.3f},," for r in rows)


def sce_columns(rows):
    yield "Date,Energy Consumption time Period Start,Energy Consumption time Period End,Delivered,Received"
    for start, end, bought, sold in rows:
        yield f'"{start:%m/%d/%Y} ","{start:%m/%d/%Y %I:%M%p} ","{end:%m/%d/%Y %I:%M%p} ","{bought}","{sold}"'


def sdge(rows):
    yield from ("Meter Number,0915", "Interval UOM,Minute(s)", "UOM,kWh")
    yield "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    for r in rows:
        yield f"0915,{r.start:%m/%d/%Y,%I:%M %p},{r.hours * 60:.0f},{r.bought},{r.sold},{r.bought - r.sold}"


def texas(rows):
    yield (
        "ESIID,USAGE_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION"
    )
    for kind, field in (("Consumption", "bought"), ("Surplus Generation", "sold")):
        for r in rows:
            yield f"'10443720001,{r.start:%m/%d/%Y,%H:%M},{r.end:%H:%M},{getattr(r, field)},A,{kind}"


def esb(rows):
    yield "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    for r in reversed(rows):
        for way, energy in (("Export", r.sold), ("Import", r.bought)):
            yield f"10001,0055,{energy / r.hours:.4f},Active {way} Interval (kW),{r.end:%d-%m-%Y %H:%M}"


def fluvius(rows):
    yield (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);"
        "EAN-code;Register;Volume;Eenheid;Validatiestatus"
    )
    for r in rows:
        times, tariff = f"{r.start:%d-%m-%Y;%H:%M:%S};{r.end:%d-%m-%Y;%H:%M:%S}", 7 <= r.start.hour < 22
        for way, energy in (("Afname", r.bought), ("Injectie", r.sold)):
            volume = f"{energy:.3f};kWh;Uitgelezen".replace(".", ",") if energy else ";kWh;Geen verbruik"
            yield f'{times};="541448820050357909";{way} {"Dag" if tariff else "Nacht"};{volume}'


def enedis(rows):
    yield "Identifiant PRM;Grandeur physique;Grandeur métier;Etape métier;Unité;Horodate;Valeur;Nature"
    for way, field in (("CONS", "bought"), ("PROD", "sold")):
        for r in rows:
            watts = 1000 * getattr(r, field) / r.hours
            yield f"19125759625988;PA;{way};BRUT;W;{r.end:%Y-%m-%d %H:%M:%S};{watts:.0f};B"


def nem12(rows):
    yield "100,NEM12,202409220900,MDP,RETAILER"
    for suffix, field, share in (("B1", "sold", 1), ("E1", "bought", 0.75), ("E2", "bought", 0.25)):
        yield f"200,6001234567,B1E1E2,{suffix},{suffix},N1,927884,kWh,{rows[0].hours * 60:.0f},"
        for day, group in groupby(rows, lambda row: row.start.date()):
            values = ",".join(f"{share * getattr(row, field):.4f}" for row in group)
            yield f"300,{day:%Y%m%d},{values},A,,,20241231090000,"
    yield "900"


def homewizard(rows):
    yield "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    totals = [8947.529, 2405.39, 4514.859, 0.0]
    yield f"{rows[0].start:%Y-%m-%d %H:%M},{','.join(map(str, totals))},900"
    for row in rows:
        totals[row.start.hour > 6] += row.bought
        totals[2 + (row.start.hour > 6)] += row.sold
        yield f"{row.end:%Y-%m-%d %H:%M},{','.join(f'{total:.3f}' for total in totals)},900"


def emporia(rows):
    circuits = ("Mains_A", "Mains_B", "Mains_C", "Electric Vehicle/RV-Car", "Solar/Generation-Roof", "Oven")
    yield f"Time Bucket ({rows[0].start.tzinfo})," + ",".join(f"Home-{name} (kWhs)" for name in circuits)
    for r in rows:
        yield f"{r.start:%m/%d/%Y %H:%M:%S},{r.bought - r.sold - 0.1:.4f},0.1,No CT,0.05,-1.5,0.02"


def pecan_street(rows):
    yield "dataid,local_15min,air1,car1,car2,grid,solar,solar2,leg1v"
    for r in rows:
        net_kw = (r.bought - r.sold) / r.hours
        yield f"661,{r.start.isoformat(' ')[:-3]},0.2,0.1,0.2,{net_kw:.3f},6.5,,121.5"


def duke(rows):
    yield '<entry xmlns:espi="http://naesb.org/espi"><content><espi:IntervalBlock><espi:interval>'
    yield "<espi:serviceType>ELECTRIC</espi:serviceType><espi:unitOfMeasure>kWH</espi:unitOfMeasure>"
    yield f"<espi:secondsPerInterval>{rows[0].hours * 3600:.0f}</espi:secondsPerInterval></espi:interval>"
    for r in rows:
        yield (
            f"<espi:IntervalReading><espi:timePeriod><espi:start>{r.start.timestamp():.0f}</espi:start>"
            f"</espi:timePeriod><espi:value>{r.bought - r.sold}</espi:value></espi:IntervalReading>"
        )
    yield "</espi:IntervalBlock></content></entry>"


class Download(NamedTuple):
    write: Callable
    zone: str
    separator: str | None = ","


DOWNLOADS = {
    "SCE's blocks": Download(sce_blocks, "America/Los_Angeles"),
    "SCE's columns": Download(sce_columns, "America/Los_Angeles"),
    "SDG&E": Download(sdge, "America/Los_Angeles"),
    "SmartHub": Download(smarthub, "America/Denver"),
    "Texas": Download(texas, "America/Chicago"),
    "ESB": Download(esb, "Europe/Dublin"),
    "Fluvius": Download(fluvius, "Europe/Brussels", ";"),
    "Enedis": Download(enedis, "Europe/Paris", ";"),
    "NEM12": Download(nem12, "Etc/GMT-10"),
    "HomeWizard": Download(homewizard, "Europe/Amsterdam"),
    "Emporia": Download(emporia, "America/New_York"),
    "Pecan Street": Download(pecan_street, "America/Chicago"),
    "Duke": Download(duke, "America/New_York", None),
}
