"""Reading each variable of a study from the data: the outcome, treatment, visits and weights."""
