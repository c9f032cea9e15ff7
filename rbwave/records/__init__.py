"""Reading and writing tables of numbers as people save them."""
