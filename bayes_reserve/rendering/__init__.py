"""Plain rendering: words, tables, pages, workbooks and plots. It knows nothing of claims."""
