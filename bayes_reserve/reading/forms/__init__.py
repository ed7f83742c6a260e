"""The forms that tables arrive in: file types, headers, and ways to write dates and amounts."""
