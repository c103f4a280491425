"""The steps of the inside, outside and edge passes, which are copied into each span kernel."""
