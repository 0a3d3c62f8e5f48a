"""What all nodes share: the process, inputs, outputs, parameters and diagnostics."""
