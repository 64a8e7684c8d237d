"""What every stage shares: the IR, time, diagnostics, kernel rules and schedules."""
