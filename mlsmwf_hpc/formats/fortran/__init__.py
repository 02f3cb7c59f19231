"""Numbers in text files as Fortran programs write and read them."""
