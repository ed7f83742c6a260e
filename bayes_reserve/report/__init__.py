"""Results for people: displays, plots, pages, workbooks and files."""
