"""Commands: each parses its options, calls the layers below, and shows the outcome."""
