"""Where the search looks: the whole cube, or a trust region. Each has models of its own."""
