"""Terminal tables, plots, pages and spreadsheets."""
