"""Model trees with holes: parsing, checking, and filling them in."""
