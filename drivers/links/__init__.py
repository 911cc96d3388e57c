"""SCPI and Modbus links: time-outs, resynchronising, pacing and ownership."""

from drivers.links.wire import Wire

__all__ = ["Wire"]
