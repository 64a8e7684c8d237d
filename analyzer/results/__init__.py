"""What the analyses return and the reports read: data only."""
