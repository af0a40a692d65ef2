"""Time and peak memory of the installed commands, beside other spatial engines."""
