"""Which campaign runs where, and when."""
