"""What can go wrong with storage. No message holds a password."""


class DatabaseError(Exception):
    """The database cannot be used, or refuses what was asked of it."""


class UnavailableError(DatabaseError):
    """The database is locked, full or unreachable: the same call may work later."""


class NotFoundError(DatabaseError):
    """There is no such run, campaign or model."""


class ArchivedError(DatabaseError):
    """The run's rows have moved to Parquet files."""
