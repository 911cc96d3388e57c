"""Cell, bench, campaign and fault files."""
