"""How a person's file becomes text, and text becomes a checked model.

`text` decodes a file. `documents` reads YAML (through `yamltree`) or JSON into a model built on
`fields`, using `shapes` to know what each key should hold. `problems` words each mistake, with its line.
"""
