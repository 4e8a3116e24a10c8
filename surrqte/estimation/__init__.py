"""From a study and learners to each arm's distribution, with its influence values."""
