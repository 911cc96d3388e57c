"""The papers' tables, rebuilt beside their published figures."""
