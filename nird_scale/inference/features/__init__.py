"""From stored columns to centred kernel features."""
