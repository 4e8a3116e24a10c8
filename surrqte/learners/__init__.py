"""The learners that fit the nuisance models, in three layers.

1. `specs`: the learners that users choose. They hold only settings.
2. `tuning/`: turns a learner into a recipe, in which every tuning parameter is fixed.
3. `solvers/`: the recipes. Fitting a recipe to a fold's training data gives a model.

`problem` and `knots` define the types that all three layers use.
"""
