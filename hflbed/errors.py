"""The two ways in which hflbed fails on purpose."""


class InputError(ValueError):
    """A scenario, file or argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run could not go on. The command exits with status 1."""
