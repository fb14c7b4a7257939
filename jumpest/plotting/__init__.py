"""Every figure, from frames and arrays. Importing any module here loads matplotlib."""
