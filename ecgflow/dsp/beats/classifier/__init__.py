"""The beat classifier: shapes, templates, timing and P waves in, a score for each class out."""
