"""One channel in control: clock, tick, guard, ground truth, slow pollers and the guardian."""
