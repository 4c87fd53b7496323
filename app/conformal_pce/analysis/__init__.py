"""What is asked of a fitted surrogate: whether to trust it, what it implies, and what to run next."""
