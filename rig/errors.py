"""Errors that end a command with a message instead of a traceback."""


class InputError(ValueError):
    """A file, key or argument is wrong. The message says what was found, where, and what to do."""


class RigError(RuntimeError):
    """The input was sound, but the work could not be done."""
