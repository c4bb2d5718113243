"""The study of the paper, repeated on cities of its sizes."""
