"""The version of harqsim, which saved results record and cluster workers must match."""

__version__ = "0.1.0"
