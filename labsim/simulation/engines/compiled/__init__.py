"""The compiled engines, which give every job the same times as the SimPy engine does, only faster."""
