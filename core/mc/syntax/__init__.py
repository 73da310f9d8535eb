"""The shared reader of text: tokens, a recursive-descent base with expressions, and binding them to `Expr`."""
