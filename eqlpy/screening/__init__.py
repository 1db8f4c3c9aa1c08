"""Location and dispersion effects in unreplicated two-level designs.

Each method runs on a whole batch of samples, with fits of its own, so that simulations are quick.
"""
