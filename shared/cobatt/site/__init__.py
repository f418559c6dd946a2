"""A site: the homes behind one transformer, and what people have set for them."""
