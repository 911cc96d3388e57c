"""From a campaign file to finished runs: plan, preparation, scheduling and resume."""
