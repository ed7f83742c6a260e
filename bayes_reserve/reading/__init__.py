"""From files and tables, in any form and layout, to one `Claims`."""
