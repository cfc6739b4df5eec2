"""What every job needs: errors, progress, threads, and outputs that appear whole or not at all."""
