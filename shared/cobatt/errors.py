"""The errors that a person is shown as one message, without a traceback."""


class InputError(ValueError):
    """A file, flag or request is wrong. The message names the cause and, where known, the fix."""


class PlanningError(RuntimeError):
    """No solver found a plan."""
