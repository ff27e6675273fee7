"""What every folder needs: argument checks, type aliases and workers."""
