"""What every other folder uses: errors, argument checks and careful file handling."""
