"""The emulated BMSs. Each puts the readings of a `Monitor` into its own frames."""
