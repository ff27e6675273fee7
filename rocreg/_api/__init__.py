"""The public functions and classes. They read their arguments and delegate."""
