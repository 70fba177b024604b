"""Trains the Trondheim thesis's classified PCA charts."""
