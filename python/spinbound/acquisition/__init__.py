"""How an experiment is sampled: schedules, their product, and the noise."""
