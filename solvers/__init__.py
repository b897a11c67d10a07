"""The plan, and the methods that find, check and simulate it."""
