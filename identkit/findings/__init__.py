"""Run one method on one study, and hold what it finds."""
