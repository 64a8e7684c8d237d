"""What the report says, as blocks: one module for each chapter."""
