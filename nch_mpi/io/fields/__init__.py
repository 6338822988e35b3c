"""Fields in files that users bring, told apart by their first bytes and not by their names."""
