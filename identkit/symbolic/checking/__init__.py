"""Check algebraic claims against what a declaration implies."""
