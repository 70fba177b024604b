"""Trains Idi's LSTM encoder and random forest."""
