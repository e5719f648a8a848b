"""Read files, bind columns to roles, and reduce rows to cell summaries."""
