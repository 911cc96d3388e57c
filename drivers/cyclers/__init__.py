"""Commercial cyclers, which run schedules of their own. Each is reached through its PC program."""
