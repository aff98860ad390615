"""What users call and get back: signatures and documentation."""
