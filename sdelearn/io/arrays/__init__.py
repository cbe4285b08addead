"""Interpreting a set of named arrays as fields, coordinates and inputs."""
