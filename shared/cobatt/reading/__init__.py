"""How a person's file becomes text, and text becomes a checked model."""
