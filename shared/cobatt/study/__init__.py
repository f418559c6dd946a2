"""Offline studies: a street's data replayed under each scheme and control.

`run` is the entry. From its `sources` it takes the `equipment` and a `period` of data, draws streets from
them (`trials`) and lists the `variants` to compare. `controls` runs each one, through `perfect`, `paper` or
`live` (which drives an ideal `street`), and gives a `dispatch` of the batteries and the `flexible` loads,
which `perfect` moves by `shifting`. `scoring` turns that into `results`, with their `inputs` and notes on
`idle_flags`. `summary`, `savings`, `verdict` and `figures` present them, and `report` puts those on a `page`.

`hosting` replays one street with more and more cars.
"""
