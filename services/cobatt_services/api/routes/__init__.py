"""One module for each resource, with the shapes of its requests and answers."""
