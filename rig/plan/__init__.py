"""A campaign file as runs, and the checks on it. Touches no instrument."""
