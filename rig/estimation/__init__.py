"""Estimators on the rig: what they see, running them online and in replay, and their scores."""
