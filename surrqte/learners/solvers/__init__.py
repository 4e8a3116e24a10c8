"""Recipes, which have no choice left to make, and the models that they fit."""
