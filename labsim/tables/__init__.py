"""Tables in and out: CSV files and workbooks as people save them, and tables of classes."""
