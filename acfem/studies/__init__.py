"""One module or package for each question that a user asks. `acfem.catalogue.study` says what it must hold."""
