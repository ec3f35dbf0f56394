"""The error that means "the input is wrong", as opposed to "mowd is wrong"."""


class InputError(Exception):
    """Raised for bad input. The message names the place, the value, the rule and the fix.

    The command line prints it without a traceback, and exits 2.
    """
