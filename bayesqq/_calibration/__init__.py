"""Kennedy and O'Hagan's model: measurements are the simulator at unknown parameters, plus a discrepancy, plus noise."""
