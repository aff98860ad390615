"""Folders whose log says which of their files count: Delta, Iceberg and others."""
