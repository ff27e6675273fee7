"""The regression on ranks, which gives the adjusted curve of a marker with many ties."""
