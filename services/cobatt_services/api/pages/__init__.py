"""The owner's and the operator's pages: static files that call the REST API.

`serving` sends what is in `static/`, which is plain JavaScript with no build step.
"""

from cobatt_services.api.pages.serving import mount_pages

__all__ = ["mount_pages"]
