"""What users store: projects, methods and templates."""
