"""The live dashboard and its JSON API. It meets the controller only in the database."""

from rig.web.server import serve_dashboard

__all__ = ["serve_dashboard"]
