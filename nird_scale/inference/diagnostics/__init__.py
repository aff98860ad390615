"""Reasons to doubt a result. `views.doubts` puts each into words."""
