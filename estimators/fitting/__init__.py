"""The offline fit: from logs to a cell model."""
