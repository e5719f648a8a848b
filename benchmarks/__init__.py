"""Speed and memory targets, each shown as a ratio within one run."""
