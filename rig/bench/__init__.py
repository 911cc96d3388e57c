"""Open instruments, real or emulated, and what this PC keeps about them."""
