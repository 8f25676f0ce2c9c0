"""What every layer uses: argument checks, pytrees, batching and control flow."""
