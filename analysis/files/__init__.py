"""The one reader of tables as people save them: text, workbooks and TDMS. Begin at `table.py`."""
