"""The plan, what is already done, and its execution."""
