"""One visitor of a site under PHP-FPM, who keeps cookies and can send forms."""

import re
from dataclasses import dataclass, field
from http.cookies import SimpleCookie
from urllib.parse import urlencode

from harness.fpm import Answer, Server
from harness.sites import Site


@dataclass
class Browser:
    server: Server
    site: Site
    cookies: SimpleCookie = field(default_factory=SimpleCookie)

    def get(self, uri: str) -> Answer:
        return self.send(uri, b"")

    def post(self, uri: str, fields: dict[str, str]) -> Answer:
        body = urlencode(fields).encode()
        return self.send(uri, body, CONTENT_TYPE="application/x-www-form-urlencoded", CONTENT_LENGTH=str(len(body)))

    def form(self, uri: str) -> dict[str, str]:
        """Opens a page, and gives the hidden fields of its form, such as a CSRF token."""
        return dict(re.findall(r'<input type="hidden" name="([^"]+)" value="([^"]*)"', self.get(uri).body))

    def send(self, uri: str, body: bytes, **head: str) -> Answer:
        cookies = "; ".join(f"{name}={cookie.value}" for name, cookie in self.cookies.items())
        query = uri.partition("?")[2]
        exchange = self.server.start(self.site.script, query, REQUEST_URI=uri, HTTP_COOKIE=cookies, **head)
        if body:
            exchange.send(body)
        answer = exchange.answer()
        for cookie in answer.headers.get_all("Set-Cookie", []):
            self.cookies.load(cookie)
        return answer
