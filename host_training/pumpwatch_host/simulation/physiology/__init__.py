"""The models of glucose and insulin in the body."""
