"""Every reason to stop. No other room makes a `Trip`."""
