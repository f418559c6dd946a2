"""The error that blames the input rather than the program."""


class InputError(ValueError):
    """A file, flag or request is wrong. The message names the cause and, where known, the fix."""
