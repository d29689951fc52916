"""What every other folder needs: checks, warnings, threads and types."""
