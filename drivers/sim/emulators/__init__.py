"""One emulator for each driver, written from the instrument's documents and not from the driver."""
