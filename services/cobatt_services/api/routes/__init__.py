"""One module for each resource, with the shapes of its requests and answers.

Each offers a router, which `api.app` mounts.
"""
