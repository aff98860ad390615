"""SQL expressions: sqlglot parses them, their types are checked here, and Polars computes them."""
