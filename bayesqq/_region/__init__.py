"""Where runs are possible: rules among the inputs, inputs that come in steps, and how far the runs reach."""
