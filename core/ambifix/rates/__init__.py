"""Success rates beyond the closed forms that every answer carries."""
