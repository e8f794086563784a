"""Orders, filters, plans and outcomes. Knows no screen and no wire format."""
