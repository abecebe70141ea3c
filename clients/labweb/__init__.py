"""The browser client. It passes a browser's requests on to the daemon, each with that person's token."""
