"""Running the application: uvicorn, sockets, settings and processors."""
