"""The parts of `default`: a weighted mixture of extended Kalman filters."""
