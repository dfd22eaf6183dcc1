"""The one error that the user is meant to read."""


class BenchError(Exception):
    """A measurement could not be taken."""
