"""The version and the key of the metadata that `write` stores in a file."""

FORMAT_VERSION = 1
DESCRIPTION = "sdelearn"  # the attribute or member that holds the JSON
