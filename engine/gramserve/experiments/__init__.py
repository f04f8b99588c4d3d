"""Methods of the papers that are kept for study, and are not the main job of gramserve.

The classifiers, the word association model, and the curve and neural stores are here. They work
through the same public names as the rest, and are imported only when a model needs them.
"""
