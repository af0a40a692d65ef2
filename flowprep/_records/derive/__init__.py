"""What only all the records together can tell: traces, and trips from fixes and taps."""
