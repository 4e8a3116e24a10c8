"""Recipes, whose tuning parameters are fixed, and the models that they fit."""
