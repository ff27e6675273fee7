"""The caller's table: columns, statuses, follow-up times and missing values. No statistics."""
