"""Trains Zheng's extended isolation forest for missed meals."""
