"""A stateless worker that makes plans."""
