"""Telling a home's name in a heading from words for something else.

A table may have a column for each home, headed by any name at all. So a heading is judged by what it
cannot be: a circuit, a tariff's register, another quantity, or a direction in another language.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cobatt.profiles.table.headings import squash
from cobatt.units import Floats

_BATTERY = re.compile(r"batt|batter(y|ies)|powerwall|akku(leistung)?|\w*(batterie|speicher)\w*")
_NEVER = re.compile(
    # Appliances and rooms
    r"(fridge|refrigerator|freezer|oven|stove|cooktop|microwave|kettle|dishwasher|washer|washing|dryer|laundry"
    r"|heat|heater|heating|heatpump|waterheater|boiler|furnace|hvac|aircon|conditioner|conditioning|cooling"
    r"|pump|pool|spa|sauna|light|lighting|plug|socket|outlet|appliance|kitchen|garage|bedroom|bathroom"
    r"|upstairs|downstairs|attic|cooker|hob|computer|server|device|sensor|unmonitored|other"
    r"|basement|tv|fan|water|gas|wallbox|storage|charged?|discharged?|soc"
    r"|living|dining|range|always|standby|backup|essential"
    # Parts of a supply, and other quantities
    r"|circuit|breaker|clamp|phase|leg|subpanel|submetering|controlled|peak|offpeak|onpeak|shoulder|tariff|tarief"
    r"|tarif|max|maximum|minimum|reactive|apparent|volt|voltage|amp|frequency|factor|humidity|irradiance"
    r"|forecast|baseline|self|feed)s?"
    # The same in German, whose words join up. Squashing leaves an umlaut as u or ue.
    r"|\w*(pumpe|heizung|heizstab|warmwasser|klimaanlage|lue?ftung|kue?hlschrank|gefrierschrank|maschine"
    r"|trockner|spue?ler|backofen|kochfeld|beleuchtung|steckdose|wohnzimmer|schlafzimmer|stromkreis"
    r"|ladestation|ladezustand|ladung|temperatur|spannung|frequenz|blindleistung|scheinleistung|autarkie)"
    r"(e?n)?|kue?che|kosten"
)
# Export and generation, in the languages of Europe's meter portals
_EXPORT = re.compile(
    r"feedin|\w*(einspeis|teruglever|injectie|inyec|injec|vertid|excedent|immess|oddan|inmatning"
    r"|ue?berschuss)\w*"
)
_GENERATION = re.compile(
    r"yield|inverters?|\w*(erzeug|ertrag|opwek|opbrengst|produ[ckz]|generaci|gerac|tuotanto|photovolta"
    r"|wechselrichter)\w*"
)
_ALSO_NAMES = {
    *("waters", "fan", "max", "pool", "light", "kitchen", "self", "peak", "stove", "kettle", "range", "batt"),
}
"""Among other names, one of these is a person's."""
_METER_CODE = re.compile(r"(?<![\d.])[12]\.(7|8|29)\.\d\b")
"""A register's OBIS code, such as 2.8.0 for export."""
_WHOLE_HOME = re.compile(
    r"mains?|ct|ch|channel|register|current|meter|volume|quantity|amount"
    r"|valeur|valor|valore|wert|waarde|puissance|leistung|vermogen|potencia|potenza|energie|energia|netz"
    r"|gesamt|summe"
    r"|\w*(verbrauch|bezug|verbruik|levering|afname|consomm|consumo|soutirage|preliev|prelev|forbru|kulutus"
    r"|pobran|zuzycie)\w*"
)
"""One such column can be a home's load. Several are not several homes."""
_ADDRESS = re.compile(
    r"(?i)\w.*\b(st|street|rd|road|ave|avenue|lane|ln|drive|dr|way|court|close|place|house|cottage)\b"
)
_REGISTERS = (
    {"l1", "l2", "l3"},
    {"t1", "t2", "t3"},
    {"ht", "nt"},
    {"hp", "hc"},
    {"day", "night"},
    {"f1", "f2", "f3"},
)


def not_homes(names: Sequence[str]) -> list[int]:
    """The positions of those names that are plainly something other than a home."""
    distinct = set(map(squash, names))
    if len(distinct) > 1 and any(distinct <= registers for registers in _REGISTERS):
        return list(range(len(names)))
    found = []
    for position, name in enumerate(names):
        words = _words(name)
        # "Meter 1" and "Meter 2" are two homes, as they are in a column of homes.
        shared = len(distinct) > 1 and words != ["meter"] and any(map(_WHOLE_HOME.fullmatch, words))
        code = len(set(names)) > 1 and _METER_CODE.search(name)
        never = any(map(_NEVER.fullmatch, words)) or is_outflow(name) or is_battery(name)
        whole = len(distinct) > 1 and squash(name) in ("wholehouse", "wholehome")
        if whole or ((shared or code or never) and not _ADDRESS.search(name)):
            found.append(position)
    odd = {squash(names[position]) for position in found}
    return [] if odd <= _ALSO_NAMES and 2 * len(odd) <= len(distinct) else found


def is_outflow(text: str) -> bool:
    """Whether it speaks of export or generation, in words that a heading is not read by."""
    return is_export(text) or any(map(_GENERATION.fullmatch, _words(text)))


def is_export(text: str) -> bool:
    return any(map(_EXPORT.fullmatch, _words(text))) or bool(re.search(r"(?<![\d.])2\.(7|8|29)\.\d\b", text))


def is_battery(text: str) -> bool:
    return any(map(_BATTERY.fullmatch, _words(text)))


def _words(name: str) -> list[str]:
    unjoined = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return [squash(word) for word in re.findall(r"[^\W\d_]+", unjoined)]


def _numbers(rows: Sequence[Sequence[str]]) -> Floats:
    """Those rows in which every cell is a plain number."""
    found = []
    for row in rows:
        with suppress(ValueError):
            found.append([float(cell.replace(",", ".")) for cell in row])
    return np.array([row for row in found if all(abs(value) < 1e9 for value in row)])


def exceeds_the_rest(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first column is more than the others together, by more than a street's losses."""
    values = _numbers(rows)
    return bool(len(values) and values[:, 0].sum() > 1.1 * np.abs(values[:, 1:]).sum())


def ever_exceeds(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first column is ever more than the second, and so cannot be a part of it."""
    values = _numbers(rows)
    return bool(len(values) and (values[:, 0] > values[:, 1]).any())


def sum_of_the_rest(rows: Sequence[Sequence[str]]) -> int | None:
    """The column that adds up the others, whatever it is called."""
    if len(values := _numbers(rows)) < 12:
        return None
    # Columns that are multiples of one another add up by chance.
    if np.linalg.matrix_rank(values - values.mean(axis=0), tol=0.02 * np.abs(values).max()) < 2:
        return None
    fits = np.isclose(2 * values, values.sum(axis=1, keepdims=True), rtol=0.01, atol=0.005).all(axis=0)
    return int(fits.argmax()) if fits.any() else None
