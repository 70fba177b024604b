"""The first layer: cleans each sample, and says what it allows to be judged."""
