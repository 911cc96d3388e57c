"""The papers' main tables, rebuilt beside their published figures."""
