"""ARMS for any model of one unit: the machinery behind `fit_arms`.

Data passes one way: `rows` reads the table, a model makes a `panel` of arrays from it, `scores`
weighs each unit against every atom, and `forecast` mixes the atoms' predictions with those weights.
"""
