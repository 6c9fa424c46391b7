"""Reduced and hierarchical Kriging, after D. Müller's dissertation (TU Dortmund, 2010).

`layout` holds the options, `dominance` and `clusters` divide the sites, `fitting` fits a model to
each part, `influence` and `mixture` blend their predictions, and `model` faces the user.
"""
