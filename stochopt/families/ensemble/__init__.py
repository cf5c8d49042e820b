"""The ensemble method. Each round is one run of one member, and rounds overlap.

The seeds in `draws` say whose turn it is, and begin each member at a draw from the prior. The compass in `smoother`
moves it from there. They share the `roster`, which holds only numbers of trials: all points are worked out from those.
"""
