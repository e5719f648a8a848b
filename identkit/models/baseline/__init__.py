"""OLS, the ITT and IV, which take the reports at face value."""
