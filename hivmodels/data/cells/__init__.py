"""One cell, or one column of them, to values: numbers, dates, age bands and labels."""
