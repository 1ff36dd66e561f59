"""Another library's estimators as a plugin's parameters.

A file gives an estimator as its class and parameters: `{class: Ridge, alpha: 3}`. `describing`
writes that form. `resolving` turns its names into classes, and is the only step that needs the
user's trust. `building` then calls the classes, in any process.
"""
