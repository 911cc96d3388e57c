"""Filters and noise rules, as parts that the published methods are composed of.

All work on one record, `kalman.FILTER`, with a linear state equation and one measurement.
"""
