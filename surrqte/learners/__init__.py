"""From arrays to predictions.

A learner (`specs`) says what to fit. `tuning` turns it, once, into a recipe with every choice
made, and each fold fits that recipe to get a model (`problem`).
"""
