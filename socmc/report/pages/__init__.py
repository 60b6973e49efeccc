"""What the report of each task says. There is one module for each task, and report/document.py lists them."""
