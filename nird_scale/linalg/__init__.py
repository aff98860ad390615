"""Graph operators that compose, and their products with block arrays."""
