"""Paths, cross-validation and reweighting, around any of the models."""
