"""One cell at work: its runs, its ticks and its record."""
