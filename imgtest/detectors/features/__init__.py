"""Baselines on the patch features of a pretrained network. docs/models.md has the method."""
