"""What every layer shares: errors, statuses and the display of results."""
