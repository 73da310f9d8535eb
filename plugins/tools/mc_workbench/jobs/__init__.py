"""What the workers do. Each job takes a snapshot, and returns plain data for the page."""
