"""What every layer needs: errors, units, clocks, output files and parallel work."""
