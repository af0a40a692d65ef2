"""Raw tables to checked trips, fixes and taps."""
