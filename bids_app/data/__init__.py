"""The template and the atlases, with their licences."""
