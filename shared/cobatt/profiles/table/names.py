"""Telling a home's name in a heading from words for something else.

A table may have a column for each home, headed by any name at all. So a heading is judged by what it
cannot be: a circuit, a tariff's register, another quantity, or a direction in another language.
"""

import re
from collections.abc import Sequence

import numpy as np

from cobatt.profiles.table.headings import squash

_NEVER = re.compile(
    # Appliances and rooms
    r"(fridge|refrigerator|freezer|oven|stove|cooktop|microwave|kettle|dishwasher|washer|washing|dryer|laundry"
    r"|heat|heater|heating|heatpump|waterheater|boiler|furnace|hvac|aircon|conditioner|conditioning|cooling"
    r"|pump|pool|spa|sauna|light|lighting|plug|socket|outlet|appliance|kitchen|garage|bedroom|bathroom"
    r"|basement|tv|fan|water|gas|wallbox|inverter|batter(y|ie)|storage|charged?|discharged?|soc"
    # Parts of a supply, and other quantities
    r"|circuit|breaker|clamp|phase|leg|subpanel|submetering|controlled|peak|offpeak|onpeak|shoulder|tariff|tarief"
    r"|tarif|max|maximum|minimum|reactive|apparent|volt|voltage|amp|frequency|factor|humidity|irradiance"
    r"|forecast|baseline|self|feed|feedin|surplus|sold|returned|yield|injection|injected)s?"
    # Export and generation, in the languages of Europe's meter portals
    r"|\w*(einspeis|erzeug|ertrag|teruglever|opwek|opbrengst|injectie|inyec|injec|vertid|excedent|immess"
    r"|produ[ckz]|generaci|gerac|tuotanto|oddan|inmatning|speicher)\w*"
)
_WHOLE_HOME = re.compile(
    r"mains?|ct|ch|channel|register|current|meter|volume|quantity|amount|bought|purchased|offtake"
    r"|valeur|valor|valore|wert|waarde|puissance|leistung|vermogen|potencia|potenza|energie|energia|netz"
    r"|\w*(verbrauch|bezug|verbruik|levering|afname|consomm|consumo|soutirage|preliev|prelev|forbru|kulutus"
    r"|pobran|zuzycie)\w*"
)
"""One such column can be a home's load. Several are not several homes."""
_ADDRESS = re.compile(r"(?i)\d.*\b(st|street|rd|road|ave|avenue|lane|ln|drive|dr|way|court|close|place)\b")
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
        unjoined = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
        words = [squash(word) for word in re.findall(r"[^\W\d_]+", unjoined)]
        # "Meter 1" and "Meter 2" are two homes, as they are in a column of homes.
        shared = len(distinct) > 1 and words != ["meter"] and any(map(_WHOLE_HOME.fullmatch, words))
        if (shared or any(map(_NEVER.fullmatch, words))) and not _ADDRESS.search(name):
            found.append(position)
    return found


def sum_of_the_rest(rows: Sequence[Sequence[str]]) -> int | None:
    """The column that adds up the others, whatever it is called."""
    try:
        values = np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows])
    except ValueError:
        return None
    # Columns that are multiples of one another add up by chance.
    if len(rows) < 12 or not (np.abs(values) < 1e9).all():
        return None
    if np.linalg.matrix_rank(values - values.mean(axis=0), tol=0.02 * np.abs(values).max()) < 2:
        return None
    fits = np.isclose(2 * values, values.sum(axis=1, keepdims=True), rtol=0.01, atol=0.005).all(axis=0)
    return int(fits.argmax()) if fits.any() else None
