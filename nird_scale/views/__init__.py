"""Results as text, pictures and pages. They take finished results and compute nothing."""
