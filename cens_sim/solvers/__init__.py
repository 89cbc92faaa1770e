"""Arrays in, a solution and its proof out. Nothing here knows of studies or files."""
