"""The version, which tables record and cluster workers must match."""

__version__ = "0.1.0"
