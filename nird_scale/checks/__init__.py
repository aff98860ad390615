"""Many tests at once: screens, expectations and result files."""
