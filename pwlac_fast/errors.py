"""Every fault that the library reports on purpose."""


class PwlacError(Exception):
    """A fault with a message meant for the user."""


class GridError(PwlacError, ValueError):
    """Grid data that cannot describe a grid."""


class FileError(PwlacError):
    """A file that cannot be read or written."""


class OptionError(PwlacError, ValueError):
    """An argument outside its valid range."""


class SurrogateError(PwlacError, ValueError):
    """A fit that is damaged, or that belongs to another grid."""


class MissingDependencyError(PwlacError):
    """An optional package, solver or licence that is not installed."""


class SolverError(PwlacError):
    """A solver that failed or crashed."""
