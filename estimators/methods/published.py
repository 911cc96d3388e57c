"""The published methods and their baselines."""

PUBLISHED: dict[str, str] = {}
