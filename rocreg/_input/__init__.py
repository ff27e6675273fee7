"""From the caller's table and formulas to clean rows and design matrices."""
