"""From arrays to predictions, in three steps.

1. `specs`: the learners that users choose. They hold settings only.
2. `tuning/`: turns a learner, once, into a recipe with every choice made.
3. `solvers/`: the recipes, which each fold fits to get a model.

`problem` and `knots` are the vocabulary that all three share.
"""
