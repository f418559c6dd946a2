"""cobatt runs the home batteries behind one transformer as one battery."""
