"""The pages and their panes. A model's text enters them only as the text of an element, never as markup or props."""
