"""The release, and the versions of the formats it reads and writes."""

__version__ = "0.2.0"
FILE_FORMAT = 1
JSON_SCHEMA = 1
