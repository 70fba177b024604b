"""Trains Meneghetti's three site detectors, which share their features and their procedure."""
