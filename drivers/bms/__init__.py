"""BMSs that are wired to the cell. Each is only read, and gives named readings."""
