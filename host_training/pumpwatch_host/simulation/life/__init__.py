"""What a person eats, wears and doses."""
