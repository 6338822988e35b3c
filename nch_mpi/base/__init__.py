"""What every layer uses: errors, array types, compilation and units."""
