"""Tables as people save them, in and out. What is skipped is reported, and what is ambiguous is refused."""
