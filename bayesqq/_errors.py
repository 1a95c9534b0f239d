"""The errors and warnings that the package raises."""


class InputError(ValueError):
    """A fault in the user's data or options. The message names the place and the remedy."""


class DataWarning(UserWarning):
    """The data were usable, but something in them was changed, dropped or looks suspect."""


class ConvergenceWarning(UserWarning):
    """A fit or an approximation failed one of its checks."""
