"""Where a browser finds a lab."""

WEB_PORT = 8733


def web_link(url: str, token_secret: str) -> str:
    """Return the link that lets a browser in at that URL."""
    return f"{url.rstrip('/')}/?token={token_secret}"
