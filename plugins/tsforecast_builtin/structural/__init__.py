"""The inside of the `structural` model: its inputs, its rows, its kernel and their tuning."""
