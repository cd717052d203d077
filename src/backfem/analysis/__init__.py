"""What follows from an estimate: intervals, forecasts, verdicts and risk."""
