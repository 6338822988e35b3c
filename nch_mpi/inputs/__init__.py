"""The pieces of users' input: text, expressions and validated tables."""
