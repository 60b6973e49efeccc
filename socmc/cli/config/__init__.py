"""From the command's words and the user's files to checked, typed settings."""
