"""A packet-level testbed for minimum-delay routing."""

__version__ = "0.1.0"
