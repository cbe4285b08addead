"""How a file that `write` made says what it holds."""

FORMAT_VERSION = 1
DESCRIPTION = "sdelearn"  # the attribute or member that holds the JSON
