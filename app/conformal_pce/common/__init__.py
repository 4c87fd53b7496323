"""What every layer shares: array types, limits, messages and a few small tools."""
